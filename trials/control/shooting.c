/* Single shooting by the classical Runge-Kutta method, and its exact discrete adjoint (Hager 2000, "Runge-Kutta
   methods in optimal control and the transformed adjoint system").

   shooting.py puts before this text the sizes NX, NU, NPATH and NEND, and the functions rates, path and ends, each
   with a "_back" that multiplies weights by its Jacobian. `blur` holds the widths of kinks and of switches. */

#define VALUE(f, t, x, u, out) do { double t_ = t; const double *a_[] = {&t_, x, u, blur}; \
    double *r_[] = {out}; f(a_, r_, 0, 0, 0); } while (0)
#define BACK(f, t, x, u, w) do { double t_ = t; const double *a_[] = {&t_, x, u, blur, w}; \
    double *r_[] = {dx, du}; f(a_, r_, 0, 0, 0); } while (0)
#define EACH(i, n) for (int i = 0; i < (n); i++)

static const double NODE[] = {0, 0.5, 0.5, 1}, WEIGHT[] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};

/* `stages` begins with the initial state and receives four states a step, then the last state.
   `values` receives the cost, the end constraints, and the path constraints after each step. */
void forward(int pieces, int substeps, double h, const double *blur, const double *controls, double *stages,
             double *values) {
    int steps = pieces * substeps;
    double slope[NX];
    EACH(n, steps) {
        const double *u = controls + n / substeps * NU;
        double *x = stages + 4 * n * NX, *next = x + 4 * NX;
        EACH(i, NX) next[i] = x[i];
        EACH(s, 4) {
            VALUE(rates, (n + NODE[s]) * h, x + s * NX, u, slope);
            EACH(i, NX) next[i] += h * WEIGHT[s] * slope[i];
            if (s < 3) EACH(i, NX) x[(s + 1) * NX + i] = x[i] + h * NODE[s + 1] * slope[i];
        }
        if (NPATH) VALUE(path, (n + 1) * h, next, u, values + NEND + n * NPATH);
    }
    VALUE(ends, steps * h, stages + 4 * steps * NX, controls + (pieces - 1) * NU, values);
}

/* The gradient, in the controls, of the sum of `weights` times the values of the last `forward`. */
void backward(int pieces, int substeps, double h, const double *blur, const double *controls, const double *stages,
              const double *weights, double *gradient) {
    int steps = pieces * substeps;
    double costate[NX], later[NX], seed[NX], dx[NX], du[NU];
    EACH(j, pieces * NU) gradient[j] = 0;
    BACK(ends_back, steps * h, stages + 4 * steps * NX, controls + (pieces - 1) * NU, weights);
    EACH(i, NX) costate[i] = dx[i];
    EACH(j, NU) gradient[(pieces - 1) * NU + j] = du[j];
    for (int n = steps - 1; n >= 0; n--) {
        const double *u = controls + n / substeps * NU, *x = stages + 4 * n * NX;
        double *g = gradient + n / substeps * NU;
        if (NPATH) {
            BACK(path_back, (n + 1) * h, x + 4 * NX, u, weights + NEND + n * NPATH);
            EACH(i, NX) costate[i] += dx[i];
            EACH(j, NU) g[j] += du[j];
        }
        EACH(i, NX) later[i] = costate[i];
        for (int s = 3; s >= 0; s--) {
            EACH(i, NX) seed[i] = h * (WEIGHT[s] * later[i] + (s < 3 ? NODE[s + 1] * dx[i] : 0));
            BACK(rates_back, (n + NODE[s]) * h, x + s * NX, u, seed);
            EACH(i, NX) costate[i] += dx[i];
            EACH(j, NU) g[j] += du[j];
        }
    }
}
