"""Limits on model, SBML and data files, far above real use, so that no input can exhaust time or memory."""

FILE_BYTES = 2**20
WORDS_AND_SIGNS = 60_000
NESTING = 40
STATES = 500
NAMES = 5000
MEMBERS = 1000
GROUPINGS = 16
# Of one grouping, and of one name.
INDICES = 16
# The keys that name a file, each of which is read by itself.
FILES = 200
# The names of a model, times its scenarios, rules and claims.
NAMES_IN_VERSIONS = 2_000_000
# Checking a control's bounds or an event's times takes as long as so many more names.
NAMES_A_CONTROL_OR_EVENT = 20
# The values of members that they give, each of which takes thirty times as long to read.
VALUES_IN_VERSIONS = 100_000
# With groups written out: the states, all the names, and the parts that are visited in writing out the formulas.
GROUPED_STATES = 5000
CELLS = 100_000
GROUPED_TERMS = 1_200_000
# Each member of a grouped claim or event counts. The parts of events are their listed times and their actions.
CLAIMS = 5000
EVENTS = 5000
EVENT_PARTS = 40_000
INPUT_VALUES = 20_000
ALL_INPUT_VALUES = 250_000
# A date and its value take ten words and signs, so a model file has room for so many.
LISTED_VALUES = 4000
EXPANDED_TERMS = 200_000
# A total over all members is longer by this for each grouped state.
EXPANDED_TERMS_A_STATE = 4000
EXPANDED_DEPTH = 150
MISTAKES = 100
PASTED_CHARACTERS = 20_000
PASTED_PARTS = 40_000
# Functions that pasted equations define in terms of each other.
PASTED_CALLS = 3
SBML_BYTES = 4 * 2**20
SBML_NESTING = 200
SBML_SIBLINGS = 5000
SBML_ELEMENTS = 100_000
SBML_TERMS = 50_000
# Events that make states jump are compared pair by pair, and each `piecewise` in a trigger can double it.
SBML_EVENTS = 1000
SBML_CHOICES = 8
DATA_BYTES = 200 * 2**20
# A workbook is unpacked whole, where a text file is read row by row.
WORKBOOK_BYTES = 8 * 2**20
DATA_ROWS = 5_000_000
DATA_COLUMNS = 16_384
# The cells that are held at once, and the times that are left to fit.
DATA_CELLS = 5_000_000
DATA_TIMES = 50_000
