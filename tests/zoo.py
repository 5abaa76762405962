"""Textbook models whose answers are known in closed form."""

from helpers import model


def _with(equations, initial, **parameters):
    return model(equations, initial, "\n".join(f"parameters.{k} = {v}" for k, v in parameters.items()), 100)


CHOLERA = _with(
    "S' = L - b*S*I - k*S*B/(K + B) - m*S\nI' = b*S*I + k*S*B/(K + B) - (g + m)*I\nR' = g*I - m*R\nB' = x*I - d*B",
    "S = 1000, I = 1, R = 0, B = 0",
    L=1,
    b=1e-4,
    k=0.5,
    K=1e4,
    m=1e-3,
    g=0.2,
    x=10,
    d=0.33,
)
ROSS = _with(
    "x' = m*a*b*y*(1 - x) - r*x\ny' = a*c*x*(1 - y) - g*y",
    "x = 0.01, y = 0.01",
    m=2,
    a=0.3,
    b=0.3,
    c=0.5,
    r=0.01,
    g=0.1,
)
CLOSED_SEIRS = _with(
    "N = S + E + I + R\nS -> E : b*S*I/N\nE -> I : s*E\nI -> R : g*I\nR -> S : w*R\n -> C : b*S*I/N",
    "C = 0, S = 990, E = 0, I = 10, R = 0",
    b=0.5,
    s=0.3,
    g=0.2,
    w=0.01,
)
VIRUS = _with(
    "T' = l - d*T - b*T*V\nI' = b*T*V - a*I\nV' = p*I - c*V",
    "T = 1e6, I = 0, V = 1e-3",
    l=1e4,
    d=0.01,
    b=2e-8,
    a=0.7,
    p=1e3,
    c=13,
)
AWARENESS = _with(
    "S -> A : k*S*I\nA -> S : w*A\nS -> I : b*S*I\nA -> I : e*b*A*I\nI -> H : h*I\nI -> S : g*I\nH -> S : g*H",
    "S = 0.99, A = 0, I = 0.01, H = 0",
    k=1,
    w=0.1,
    b=0.5,
    e=0.3,
    h=0.05,
    g=0.2,
)
SATURATING = _with(
    "S' = r*S*(1 - S/K) - b*S*I/(1 + a*S)\nI' = b*S*I/(1 + a*S) - d*I", "S = 1, I = 0.1", r=1, K=2, b=1, a=1, d=0.4
)
TWO_AGES = _with(
    "S1 -> I1 : S1*(b11*I1 + b12*I2)\nS2 -> I2 : S2*(b21*I1 + b22*I2)\nI1 -> R1 : g*I1\nI2 -> R2 : g*I2",
    "S1 = 0.3, I1 = 0.01, R1 = 0, S2 = 0.69, I2 = 0, R2 = 0",
    b11=1,
    b12=0.2,
    b21=0.3,
    b22=0.5,
    g=0.2,
)
NOT_RATIONAL = _with(
    "S' = L - S*(1 - exp(-b*I)) - m*S\nI' = S*(1 - exp(-b*I)) - (g + m)*I", "S = 100, I = 1", b=0.01, g=0.2, L=1, m=0.01
)
TWO_STRAINS = _with(
    "S' = m - (b1*A + b2*B + m)*S\nA' = b1*S*A - (g + m)*A\nB' = b2*S*B - (g + m)*B",
    "S = 0.9, A = 0.05, B = 0.05",
    m=0.1,
    b1=0.6,
    b2=0.9,
    g=0.2,
)


def patches(count):
    """SIR patches in a ring, all alike, so that R0 is that of one patch with both contacts: 1.1*b*L/(m*(g + m))."""
    lines = [
        f" -> S{k} : L\nS{k} -> I{k} : b*S{k}*(I{k} + 0.1*I{(k + 1) % count})\nI{k} -> R{k} : g*I{k}\n"
        f"S{k} -> : m*S{k}\nI{k} -> : m*I{k}\nR{k} -> : m*R{k}"
        for k in range(count)
    ]
    initial = ", ".join(f"S{k} = 100, I{k} = {int(k == 0)}, R{k} = 0" for k in range(count))
    return _with("\n".join(lines), initial, L=1, m=0.01, g=0.2, b=0.004)
