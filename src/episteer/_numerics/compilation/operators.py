"""Arithmetic on CasADi's symbols. Its own operators first try to read a symbol as numbers, which is slow."""

from functools import partial

import casadi as ca

plus, minus, times, over = (partial(ca.SX.binary, code) for code in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV))
negative, magnitude = (partial(ca.SX.unary, code) for code in (ca.OP_NEG, ca.OP_FABS))
