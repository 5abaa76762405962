"""The loop of `controller` around the step of `explicit`, as LLVM's text. It gives the same bits as they do.

It knows no model: it calls a system's rates through a pointer, and so is compiled once. Only those rates are compiled
for each system, and they are some thirty times shorter than a whole step.

    rates(step, clock, piece, unknowns, inputs, parameters, steady, changes, sizes)

writes step × f to `changes`. At a step's first stage `sizes` is not null, and it also fills that, and `steady` with
what all the stages share. Sums of slopes and the inputs' polynomials are taken `LANES` numbers at a time, so every
array that they read has that many numbers to spare.
"""

from __future__ import annotations

import ctypes
from string import Template

import numpy as np

from episteer._numerics.integration import controller
from episteer._numerics.integration.dop853_table import ERRORS, STAGES, THIRD_ORDER_WEIGHT, TIMES
from episteer._numerics.integration.stepper import ROUNDING
from episteer._numerics.native.machine_code import literal
from episteer._numerics.piecewise import TERMS

LANES = 8
# A step's record is its start and the change by each stage. These weigh its rows: for each stage, for the two
# estimates of the error, and for the slopes that only the interpolant uses.
WEIGHTS = np.vstack(
    [
        np.column_stack([np.ones(len(STAGES)), STAGES]),
        np.column_stack([np.zeros(2), ERRORS]),
        np.arange(1 + len(STAGES)) >= 13,
    ]
)


class Place(ctypes.Structure):
    """What the loop reads and updates. `sums` has a row of `stride` numbers for each row of the weights."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("rates", "pieces", "ends", "parameters", "floor", "records", "times")),
        *((name, ctypes.c_void_p) for name in ("sums", "inputs", "steady", "sizes")),
        *((name, ctypes.c_int64) for name in ("count", "stride", "input_count", "stop", "last_attempt")),
        *((name, ctypes.c_double) for name in ("tolerance", "span", "longest", "direction")),
        *((name, ctypes.c_double) for name in ("time", "size")),
        *((name, ctypes.c_int64) for name in ("piece", "attempts", "accepted", "is_stuck")),
    )


_SOURCE = """
declare double @episteer_pow(double, double)
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)

define void @run(ptr %place) {
entry:
  %clock = alloca double
  $fields
  %input_terms = mul i64 %input_count, $terms
  %piece_width = add i64 %input_terms, 2
  %record_width = mul i64 %count, $record_rows
  %tiny_step = fmul double %span, $TINY_STEP
  %shortest_step = fmul double %span, $SHORTEST_STEP
  br label %next

next:
  %attempts_now = load i64, ptr %attempts.at
  %piece_now = load i64, ptr %piece.at
  %has_attempts = icmp slt i64 %attempts_now, %last_attempt
  %has_pieces = icmp slt i64 %piece_now, %stop
  %goes_on = and i1 %has_attempts, %has_pieces
  br i1 %goes_on, label %look, label %finish
look:
  %now = load double, ptr %time.at
  %end.at = getelementptr double, ptr %ends, i64 %piece_now
  %end = load double, ptr %end.at
  %is_crossed = fcmp oeq double %now, %end
  br i1 %is_crossed, label %next_piece, label %choose
next_piece:
  %following = add i64 %piece_now, 1
  store i64 %following, ptr %piece.at
  br label %next

choose:
  %ahead = fsub double %end, %now
  %left = call double @llvm.fabs.f64(double %ahead)
  %wanted = load double, ptr %size.at
  %usual = MIN %wanted, %longest
  %stretched = fmul double %usual, $STRETCH
  %half_left = fmul double %left, 0.5
  %part = MIN %usual, %half_left
  %is_near = fcmp ole double %left, %stretched
  %length = select i1 %is_near, double %left, double %part
  %signed = fmul double %direction, %length
  %further = fadd double %now, %signed
  %is_last = fcmp oeq double %length, %left
  %reached = select i1 %is_last, double %end, double %further
  %step = fsub double %reached, %now
  %piece_offset = mul i64 %piece_now, %piece_width
  %centre.at = getelementptr double, ptr %pieces, i64 %piece_offset
  %half.at = getelementptr double, ptr %centre.at, i64 1
  %coefficients = getelementptr double, ptr %centre.at, i64 2
  %accepted_now = load i64, ptr %accepted.at
  %record_offset = mul i64 %accepted_now, %record_width
  %record = getelementptr double, ptr %records, i64 %record_offset
  br label %row

row:
  %stage = phi i64 [0, %choose], [%next_stage, %row_done]
  %next_stage = add i64 %stage, 1
  %first.at = getelementptr i64, ptr @firsts, i64 %stage
  %first = load i64, ptr %first.at
  %beyond.at = getelementptr i64, ptr %first.at, i64 1
  %beyond = load i64, ptr %beyond.at
  %sum_offset = mul i64 %stage, %stride
  %sum_row = getelementptr double, ptr %sums, i64 %sum_offset
  br label %block
block:
  %unknown = phi i64 [0, %row], [%next_unknown, %block_done]
  %record_block = getelementptr double, ptr %record, i64 %unknown
  br label %term
term:
  %entry_now = phi i64 [%first, %block], [%next_entry, %term]
  %so_far = phi $vector [zeroinitializer, %block], [%sum, %term]
  %weight = AT @weights, %entry_now
  %weights = SPREAD %weight
  %column.at = getelementptr i64, ptr @columns, i64 %entry_now
  %column = load i64, ptr %column.at
  %column_offset = mul i64 %column, %count
  %known.at = getelementptr double, ptr %record_block, i64 %column_offset
  %known = load $vector, ptr %known.at, align 8
  %product = fmul $vector %known, %weights
  %sum = fadd $vector %so_far, %product
  %next_entry = add i64 %entry_now, 1
  %has_terms = icmp slt i64 %next_entry, %beyond
  br i1 %has_terms, label %term, label %block_done
block_done:
  %sum.at = getelementptr double, ptr %sum_row, i64 %unknown
  store $vector %sum, ptr %sum.at, align 8
  %next_unknown = add i64 %unknown, $lanes
  %has_unknowns = icmp slt i64 %next_unknown, %count
  br i1 %has_unknowns, label %block, label %summed
summed:
  %is_stage = icmp slt i64 %stage, $stages
  br i1 %is_stage, label %locate, label %row_done

locate:
  %share = AT @clocks, %stage
  %delay = fmul double %share, %step
  %moment = fadd double %now, %delay
  store double %moment, ptr %clock
  %centre = load double, ptr %centre.at
  %half = load double, ptr %half.at
  %from_centre = fsub double %moment, %centre
  %point = fdiv double %from_centre, %half
  %points = SPREAD %point
  br label %drive
drive:
  %input = phi i64 [0, %locate], [%next_input, %drive]
  %power0.at = getelementptr double, ptr %coefficients, i64 %input
  $horner
  %input.at = getelementptr double, ptr %inputs, i64 %input
  store $vector %horner0, ptr %input.at, align 8
  %next_input = add i64 %input, $lanes
  %has_inputs = icmp slt i64 %next_input, %input_count
  br i1 %has_inputs, label %drive, label %evaluate
evaluate:
  %change_offset = mul i64 %next_stage, %count
  %changes = getelementptr double, ptr %record, i64 %change_offset
  %is_first = icmp eq i64 %stage, 0
  %wanted_sizes = select i1 %is_first, ptr %sizes, ptr null
  call void %rates(double %step, ptr %clock, ptr %centre.at, ptr %sum_row, ptr %inputs, ptr %parameters, ptr %steady,
    ptr %changes, ptr %wanted_sizes)
  br label %row_done
row_done:
  %has_rows = icmp slt i64 %next_stage, $rows
  br i1 %has_rows, label %row, label %stepped

stepped:
  %is_ordinary = fcmp ogt double %length, %tiny_step
  br i1 %is_ordinary, label %judge, label %measure
measure:
  %measured = phi i64 [0, %stepped], [%next_measured, %measure]
  %largest_before = phi double [$LEAST_SCALE, %stepped], [%largest, %measure]
  %value = AT %record, %measured
  %magnitude = call double @llvm.fabs.f64(double %value)
  %largest = MAX %magnitude, %largest_before
  %allowance = fmul double %tolerance, %largest
  %next_measured = add i64 %measured, 1
  %has_values = icmp slt i64 %next_measured, %count
  br i1 %has_values, label %measure, label %judge
judge:
  %extra = phi double [0.0, %stepped], [%allowance, %measure]
  %distance = call double @llvm.fabs.f64(double %step)
  %rounding = fmul double %distance, $ROUNDING
  $sum_rows
  %next_record = getelementptr double, ptr %record, i64 %record_width
  br label %weigh
weigh:
  %index = phi i64 [0, %judge], [%next_index, %weigh]
  %fifth_before = phi double [0.0, %judge], [%fifth, %weigh]
  %third_before = phi double [0.0, %judge], [%third, %weigh]
  %late_before = phi double [0.0, %judge], [%late, %weigh]
  %start = AT %record, %index
  %result = AT %results, %index
  %next_start.at = getelementptr double, ptr %next_record, i64 %index
  store double %result, ptr %next_start.at
  %start_size = call double @llvm.fabs.f64(double %start)
  %result_size = call double @llvm.fabs.f64(double %result)
  %larger = MAX %result_size, %start_size
  %relative = fmul double %tolerance, %larger
  %own_floor = AT %floor, %index
  %absolute = fadd double %own_floor, %extra
  %terms_size = AT %sizes, %index
  %noise = fmul double %rounding, %terms_size
  %least = fadd double %absolute, %noise
  %allowed = fadd double %least, %relative
  %fifth_error = AT %fifth_errors, %index
  %fifth_share = fdiv double %fifth_error, %allowed
  %fifth_square = fmul double %fifth_share, %fifth_share
  %fifth = fadd double %fifth_before, %fifth_square
  %third_error = AT %third_errors, %index
  %third_share = fdiv double %third_error, %allowed
  %third_square = fmul double %third_share, %third_share
  %third = fadd double %third_before, %third_square
  %late_slope = AT %late_slopes, %index
  %late_share = fdiv double %late_slope, %allowed
  %late = fadd double %late_before, %late_share
  %next_index = add i64 %index, 1
  %has_more = icmp slt i64 %next_index, %count
  br i1 %has_more, label %weigh, label %decide
decide:
  %third_part = fmul double %third, $THIRD_ORDER_WEIGHT
  %both = fadd double %fifth, %third_part
  %positive = fadd double %both, $NEARLY_ZERO
  %root = call double @llvm.sqrt.f64(double %positive)
  %estimate = fdiv double %fifth, %root
  %late_part = fmul double %late, $NEARLY_ZERO
  %not_finite = call double @llvm.fabs.f64(double %late_part)
  %error = fadd double %estimate, %not_finite
  %attempts_next = add i64 %attempts_now, 1
  store i64 %attempts_next, ptr %attempts.at
  %is_good = fcmp ole double %error, 1.0
  br i1 %is_good, label %accept, label %reject

accept:
  %reached.at = getelementptr double, ptr %times, i64 %accepted_now
  store double %reached, ptr %reached.at
  store double %reached, ptr %time.at
  %accepted_next = add i64 %accepted_now, 1
  store i64 %accepted_next, ptr %accepted.at
  %raised = fadd double %error, $LEAST_ERROR
  %ideal_growth = call double @episteer_pow(double %raised, double $EXPONENT)
  %safe_growth = fmul double %ideal_growth, $SAFETY
  %growth = MIN %safe_growth, $LARGEST_GROWTH
  %proposed = fmul double %length, %growth
  %was_cut = fcmp olt double %length, %usual
  %grows = fcmp ogt double %proposed, %length
  %keeps_size = and i1 %was_cut, %grows
  %kept = MAX %proposed, %usual
  %grown = select i1 %keeps_size, double %kept, double %proposed
  store double %grown, ptr %size.at
  br label %next
reject:
  %ideal_shrink = call double @episteer_pow(double %error, double $EXPONENT)
  %safe_shrink = fmul double %ideal_shrink, $SAFETY_AFTER_REJECTION
  %limited_shrink = MAX %safe_shrink, $LARGEST_SHRINK
  %is_finite = fcmp olt double %error, $INFINITY
  %shrink = select i1 %is_finite, double %limited_shrink, double $SHRINK_WITHOUT_ESTIMATE
  %shrunk = fmul double %length, %shrink
  store double %shrunk, ptr %size.at
  %now_size = call double @llvm.fabs.f64(double %now)
  %resolution = fmul double %now_size, $TIME_RESOLUTION
  %shortest = MAX %resolution, %shortest_step
  %is_too_short = fcmp olt double %shrunk, %shortest
  br i1 %is_too_short, label %stuck, label %next
stuck:
  store i64 1, ptr %is_stuck.at
  br label %finish
finish:
  ret void
}
"""
_VECTOR = f"<{LANES} x double>"
# Each stands for a few instructions: `r` is the result, and `a` and `b` are the operands.
_SHORTHANDS = {
    "AT": "{r}.at = getelementptr double, ptr {a}, i64 {b}\n{r} = load double, ptr {r}.at",
    "MIN": "{r}.is = fcmp olt double {a}, {b}\n{r} = select i1 {r}.is, double {a}, double {b}",
    "MAX": "{r}.is = fcmp ogt double {a}, {b}\n{r} = select i1 {r}.is, double {a}, double {b}",
    "SPREAD": f"{{r}}.one = insertelement {_VECTOR} poison, double {{a}}, i32 0\n"
    f"{{r}} = shufflevector {_VECTOR} {{r}}.one, {_VECTOR} poison, <{LANES} x i32> zeroinitializer",
}


def source() -> str:
    numbers = {name: value for name, value in vars(controller).items() if isinstance(value, float)}
    numbers |= {"ROUNDING": ROUNDING, "THIRD_ORDER_WEIGHT": THIRD_ORDER_WEIGHT, "NEARLY_ZERO": 1e-300}
    rows = {"results": 12, "fifth_errors": len(STAGES), "third_errors": len(STAGES) + 1, "late_slopes": len(STAGES) + 2}
    text = Template(_SOURCE).substitute(
        {name: literal(value) for name, value in (numbers | {"INFINITY": np.inf}).items()},
        fields=_fields(),
        horner=_horner(),
        sum_rows="\n".join(
            f"%{name}.offset = mul i64 %stride, {row}\n%{name} = getelementptr double, ptr %sums, i64 %{name}.offset"
            for name, row in rows.items()
        ),
        vector=_VECTOR,
        lanes=LANES,
        terms=TERMS,
        stages=len(STAGES),
        rows=len(WEIGHTS),
        record_rows=WEIGHTS.shape[1],
    )
    return "\n".join([*_tables(), *map(_written_out, text.splitlines())])


def _written_out(line: str) -> str:
    match line.replace(",", "").split():
        case [result, "=", word, first, *others] if word in _SHORTHANDS:
            return _SHORTHANDS[word].format(r=result, a=first, b="".join(others))
    return line


def _fields() -> str:
    kinds: dict[object, str] = {ctypes.c_void_p: "ptr", ctypes.c_int64: "i64", ctypes.c_double: "double"}
    return "\n".join(
        f"%{name}.at = getelementptr i8, ptr %place, i64 {getattr(Place, name).offset}\n"
        f"%{name} = load {kinds[kind]}, ptr %{name}.at"
        for name, kind, *_ in Place._fields_
    )


def _horner() -> str:
    lines = [f"%power{k}.at = getelementptr double, ptr %power{k - 1}.at, i64 %input_count" for k in range(1, TERMS)]
    lines.append(f"%horner{TERMS - 1} = load {_VECTOR}, ptr %power{TERMS - 1}.at, align 8")
    for k in reversed(range(TERMS - 1)):
        lines.append(f"%power{k} = load {_VECTOR}, ptr %power{k}.at, align 8")
        lines.append(f"%higher{k} = fmul {_VECTOR} %horner{k + 1}, %points")
        lines.append(f"%horner{k} = fadd {_VECTOR} %higher{k}, %power{k}")
    return "\n".join(lines)


def _tables() -> list[str]:
    """The weights that are not zero, row after row, with their columns and the place of each row's first."""
    rows, columns = np.nonzero(WEIGHTS)
    tables = {
        ("weights", "double"): list(map(literal, WEIGHTS[rows, columns])),
        ("columns", "i64"): columns.tolist(),
        ("firsts", "i64"): np.searchsorted(rows, np.arange(len(WEIGHTS) + 1)).tolist(),
        ("clocks", "double"): list(map(literal, TIMES)),
    }
    return [
        f"@{name} = private constant [{len(values)} x {kind}] [{', '.join(f'{kind} {value}' for value in values)}]"
        for (name, kind), values in tables.items()
    ]
