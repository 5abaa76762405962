"""Pasted text to tokens. What prints nothing is dropped here, and whatever is not known is a mistake.

One scanner serves LaTeX and Unicode, since pasted text mixes them. They differ in how far a script reaches: one
character in LaTeX, and a run of letters elsewhere.
"""

from __future__ import annotations

import math
import re
import unicodedata

from episteer._language import limits
from episteer._language.pasted import notation
from episteer._language.pasted.cursor import TOO_DEEP, Cursor
from episteer._language.pasted.notation import BRACKETS, LETTERS, LINK, LOWERED, MARKS, RAISED, UNSUPPORTED
from episteer._language.pasted.notes import Notes, UnreadError
from episteer._language.pasted.number_marks import NumberMarks
from episteer._language.pasted.tokens import BEGIN, COMMA, END, GAP, LINE, STOP, Script, Token, shape
from episteer._model.names import GREEK

_COMMAND = re.compile(r"\\([A-Za-z]+|.?)", re.DOTALL)
_DIGITS = re.compile(r"(?:[0-9]+|(?=\.[0-9]))(?:(?:[.,]|\{,\})[0-9]+)*")
_EXPONENT = re.compile(r"[eE][-+]?[0-9]+(?![\w\\.]\w|[^\W\d])")
_NUMBERING = r"\( ?(?:[A-Z]\.?)?[1-9][0-9]{0,2}(?:\.[0-9]{1,2}){0,2}[a-z]? ?\)"
_LABEL = re.compile(rf"(?P<leader>(?:(?:\\[lc]?dots|[.…⋯]) *){{1,80}}|#)?(?P<number>{_NUMBERING})")
_LINE_END = re.compile(r" *[.,]? *(?:$|\\\\|\$|\\end|\\\]|@|\}? *$|\) *┤? *$)", re.MULTILINE)
_SYSTEM = re.compile(r"[\s{]*(?:\\begin|[█■])")
_SPELLED = "|".join(sorted(GREEK, key=len, reverse=True))
# Outside LaTeX a script ends where the next factor must begin: at the S of μ_hS, β_1S and I_HS_V.
_RUN = re.compile(
    rf"(?:{_SPELLED})(?![a-z])|[0-9]+|[^\W\d_](?:(?!(?:{_SPELLED}|.)[_^])(?:[a-z0-9]|(?<=[A-Z])[A-Z]))*|[*∞]"
)
_FACTOR = re.compile(r"[^\W\d]|\(|\\(?!end|\W|q?quad|label|tag|non|not|right)")
_WORD = re.compile(r"(?<![\w\\])[A-Za-z]+(?![\w])")
_PROSE = re.compile(r"[^\W\d_](?:[^\W_]|[ ,.:;'()]|(?<=[a-z])-(?=[a-z]))*$", re.MULTILINE)


class Scanner(Cursor):
    def __init__(self, notes: Notes) -> None:
        super().__init__(notes)
        self.is_latex = notation.is_latex(self._text)
        self.is_typed = not self.is_latex and notation.is_typed(notes.source.text)
        self._level = notation.level(self._text)
        self._marks = NumberMarks(self._text, notes)
        self._in_dollars = self._in_formula = False
        self._depth = self._arguments = self._environments = 0
        self._unseen: set[int] = set()

    def tokens(self) -> list[Token]:
        while self._at < self._end:
            start = self._at
            try:
                self._step()
            except UnreadError:
                # The rest of the line would only give mistakes that follow from this one.
                self._at, self._end = self._line_end(start), len(self._text)
                self._depth = self._arguments = 0
        return self._tokens

    def written(self, script: Script) -> str:
        return self._level[script.start : script.end]

    def power(self, script: Script) -> list[Token]:
        """The tokens of a superscript, once the whole text has been scanned."""
        text, self._tokens, self._in_formula = self._text, [], True
        if text[script.start : script.start + 1] in RAISED:
            self._text = self._level
        try:
            self._argument(script)
        finally:
            self._text = text
        return self._tokens

    def _break(self, strength: str, start: int) -> None:
        if not self._arguments or strength in (COMMA, STOP):
            self._add("break", strength, start)
        self._in_formula &= strength != STOP
        self._spaced = True

    def _step(self) -> None:
        start, letter = self._at, self._text[self._at]
        if start in self._unseen:
            self._at += 1
        elif self._take(" +"):
            self._spaced = True
        elif self._take("\n"):
            self._break(GAP if self._environments or self._in_dollars else LINE, start)
        elif self._numbering() or self._words():
            pass
        elif letter == "\\":
            self._command()
        elif self._match(r"\.?[0-9]"):
            self._number()
        elif letter in "_^" or letter in RAISED + LOWERED or self._match(r"\*\*"):
            self._script()
        elif letter in MARKS or letter in "'″":
            self._at += 1
            self._mark(MARKS.get(letter, letter), start)
        elif letter == "{" and self.is_latex:
            self._group()
        else:
            self._character(letter, start)

    def _numbering(self) -> bool:
        """An equation's number, at either end of its line."""
        if self._arguments or not (found := self._match(_LABEL)):
            return False
        ends_line, last = bool(_LINE_END.match(self._text, found.end())), self._last
        if last.kind == "break":
            is_label = ends_line or "=" in self._text[found.end() : self._line_end(self._at)]
            before = next((token for token in reversed(self._tokens) if token.kind != "break"), last)
            is_label &= not before.is_sign("+-*/=")
        else:
            is_label = ends_line and bool(self._spaced or found["leader"]) and last.kind not in ("sign", "open")
            is_label &= last.text not in notation.FUNCTIONS
        if is_label:
            self._at = found.end()
            sentence = "Left out as the numbers of equations: {}."
            self._notes.doubt(sentence, found["number"], self._span(found.start()))
        return is_label

    def _words(self) -> bool:
        start = self._at
        if start == 0 or self._text[start - 1] == "\n":
            line = self._match(_PROSE)
            words = set(re.findall(r"\b[A-Za-z][a-z]{3,}\b", line[0] if line else "")) - GREEK.keys()
            if line and len(words) > 1 and not self._environments and not self._last_sign_is_open():
                self._at = line.end()
                prose = self._span(start)
                self._notes.doubt("Left out as prose: {}.", f"“{self._notes.quote(prose)}”", prose)
                self._break(STOP, start)
                return True
        if self._take(LINK):
            self._break(STOP, start)
            return True
        may_be_a_name = self.is_typed and self._last.is_sign("+-*=")
        if (word := self._match(_WORD)) and word[0] in UNSUPPORTED and (not may_be_a_name or self._match(r"\w+ *\(")):
            raise self._notes.unsupported(*UNSUPPORTED[word[0]], self._span(*word.span()))
        return False

    def _last_sign_is_open(self) -> bool:
        return next((token.kind == "sign" for token in reversed(self._tokens) if token.kind != "break"), False)

    def _character(self, letter: str, start: int) -> None:
        self._at += 1
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if (base in LETTERS or (base.isascii() and base.isalpha())) and all(mark in MARKS for mark in marks):
            self._add("letter", LETTERS.get(base, base), start)
            for mark in marks:
                self._mark(MARKS[mark], start)
        elif letter == "%" and self.is_latex:
            if self._text[start - 1 : start].isdigit():
                sentence = "In LaTeX % begins a comment, so this was left out: {}. For a percentage write \\%."
                self._notes.doubt(sentence, self._notes.quote(self._span(start, self._line_end(start))), self._last)
            self._take(".*")
        elif letter == "#" or (letter == "`" and self._take("``")):
            if self._take(".*") and letter == "#" and self._last.kind != "break":
                self._notes.doubt("Left out as a comment: {}.", self._notes.quote(self._span(start)), self._last)
        elif letter == "$":
            self._take(r"\$")
            self._in_dollars = not self._in_dollars
            self._break(LINE, start)
        elif letter in "█■" and self._match(r"\("):
            self._unseen |= {self._at, self._closing("(", ")")}
            self._environments += 1
        elif letter in "&@":
            self._break(GAP if letter == "&" else LINE, start)
        elif letter == ":" and self._take("="):
            self._sign("=", start)
        elif letter == "." and self._in_formula and not self._spaced and self._match(_FACTOR):
            self._notes.doubt("A full stop between factors is a product.", "", self._add("sign", "*", start))
        elif letter == "." and self._match(r"\.\."):
            raise self._notes.unsupported(*UNSUPPORTED["…"], self._span(start, start + 3))
        elif letter in ",;.:":
            self._break(COMMA if letter != ":" else STOP, start)
        elif letter == "√":
            self._add("root", "", start)
        elif letter in "½⅓¼¾":
            above, below = unicodedata.normalize("NFKC", letter).split("⁄")
            self._add("fraction", "", start)
            for digit in (above, below):
                self._add("open", BEGIN, start)
                self._add("number", digit, start)
                self._add("close", END, start)
        elif letter in "+-*/=<>|%∈()[]{}〖〗":
            self._take("=" if letter in "<>" else "")
            self._sign(letter, start)
        elif letter in UNSUPPORTED:
            raise self._notes.unsupported(*UNSUPPORTED[letter], self._span(start))
        else:
            name = unicodedata.name(letter, f"U+{ord(letter):04X}").lower()
            remedy = "Type it again, or remove it. A PDF may hold other characters than it shows."
            raise self._notes.unread(
                f"This character ({name}) has no meaning in an equation.", remedy, self._span(start)
            )

    def _sign(self, sign: str, start: int) -> None:
        self._in_formula |= sign == "="
        if sign == "{" and (not self._in_formula or self._match(_SYSTEM)):
            return
        if sign == "}" and (self._last.kind, self._last.text) == ("break", STOP):
            return
        if sign == "}" and self.is_latex and self._text[start] == "}":
            raise self._notes.unread("This '}' closes nothing.", "Remove it, or add its '{'.", self._span(start))
        self._add("open" if sign in BRACKETS else "close" if sign in BRACKETS.values() else "sign", sign, start)

    def _number(self) -> None:
        start = self._at
        if self._level_subscript(self._last):
            return
        found = self._take(_DIGITS)
        assert found
        digits_alone = self._marks.plain(found[0].replace("{,}", ","), self._span(start))
        exponent = self._take(r"[eE][-+]?[0-9]+" if self.is_typed else _EXPONENT)
        token = self._add("number", digits_alone + (exponent[0] if exponent else ""), start)
        if not math.isfinite(float(token.text)):
            raise self._notes.unread("This number is too large.", "Rescale it.", token)
        if exponent and exponent[0][0] == "E":
            self._notes.doubt("Read as one number, with a power of ten: {}.", self._notes.quote(token), token)

    def _level_subscript(self, letter: Token) -> bool:
        """Digits straight after a letter, as in β1."""
        if letter.kind != "letter" or self._spaced or letter.subscript or letter.superscript:
            return False
        pattern = r"[0-9][A-Za-z0-9_]*" if self.is_typed else r"[0-9]+(?![0-9]|[.,][0-9])"
        if letter.text in notation.FUNCTIONS or not (digits := self._take(pattern)):
            return False
        letter.subscript, letter.is_level, letter.end = digits[0], True, self._at
        if self.is_latex:
            self._notes.doubt("Digits after a letter are its subscript: {}.", self._notes.quote(letter), letter)
        return True

    def _mark(self, mark: str, start: int) -> None:
        """A dot, a prime or an accent, on the letter before it."""
        letter = self._last
        if mark == "'" and shape(self._tokens[-4:]) in ("x(t)", "d(t)"):
            letter = self._tokens[-4]
        if letter.kind != "letter":
            raise self._notes.unread(
                "This mark stands on no letter.", "Write a derivative as dS/dt.", self._span(start)
            )
        if mark in ("dot", "ddot"):
            letter.dots += len(mark) - 2
        elif mark in "'″":
            letter.primes += 1 + (mark == "″")
        else:
            letter.accent += mark
        letter.end = max(letter.end, self._at)

    def _script(self) -> None:
        start, last = self._at, self._last
        if found := self._take(f"[{RAISED}]+|[{LOWERED}]+"):
            is_raised, script = found[0][0] in RAISED, Script(*found.span())
        else:
            is_raised = self._text[start] != "_"
            self._take(r"(?:\*\*|.) *")
            script = self._extent() if self.is_latex else self._reach(is_raised, last)
        written, at = self.written(script), self._span(start)
        if is_raised and re.fullmatch(r"(?:\s*(?:\\prime|'))+\s*", written):
            for _ in re.findall("prime|'", written):
                self._mark("'", start)
        elif last.kind == "break" and self._match(r"[^=\n]{0,30}D"):
            raise self._notes.unsupported(*notation.FRACTIONAL, at)
        elif is_raised and last.kind == "letter" and not last.superscript:
            last.superscript, last.end = script, self._at
        elif is_raised and last.kind in ("number", "close"):
            self._add("power", "", start).superscript = script
        elif is_raised or last.kind != "letter" or last.subscript:
            remedy = "Put each script straight after its letter, and brackets around a power of a power."
            raise self._notes.unread("This script belongs to no letter, or is its second.", remedy, at)
        elif label := notation.label_in(written):
            last.subscript, last.end = label, self._at
            if self.is_latex and script.end == self._at and written.isalnum() and (more := self._match("[a-z]+")):
                case = self._notes.quote(last, self._span(start, more.end()))
                self._notes.doubt("As in LaTeX, a subscript without brackets is one character: {}.", case, last)
        elif re.match(r"\s*t\s*-", written):
            raise self._notes.unsupported(*notation.DELAY, last, at)
        elif re.fullmatch(r"\s*\w\s*[-+]\s*\w+\s*", written):
            raise self._notes.unsupported(*notation.DIFFERENCE, last, at)
        else:
            raise self._notes.unread("This subscript cannot be part of a name.", "Use letters and digits.", at)
        self._spaced = False

    def _reach(self, is_raised: bool, base: Token) -> Script:
        """A script outside LaTeX."""
        start = self._at
        if (opening := self._text[start : start + 1]) in BRACKETS:
            self._at = self._closing(opening, BRACKETS[opening]) + 1
            return Script(start + 1, self._at - 1)
        if self.is_typed:
            found = self._take(r"-?[\w.]*\w|'" if is_raised else r"[^\W⁰¹²³⁴-⁹]+")
        elif is_raised and base.text == "e":
            found = self._take(r"-?[\w.]*\w")
        else:
            found = (self._take(r"-?[0-9]+(?:[.,][0-9]+)?|'") if is_raised else None) or self._take(_RUN)
            if found and is_raised and self._match("_") and found[0].isalpha() and base.subscript:
                self._take(r"_[^\W_]+")
        if not found:
            raise self._notes.unread(
                "A script is missing here.", "Put it in brackets: e^(-k t).", self._span(start - 1)
            )
        is_long_power = is_raised and len(found[0]) > 1 and not found[0].lstrip("-").isdigit()
        if not self.is_typed and (self._match(r"[^\W\d]") or is_long_power):
            case = self._notes.quote(base, self._span(start))
            self._notes.doubt("A script without brackets was taken to end thus: {}.", case, base)
        return Script(start, self._at)

    def _extent(self) -> Script:
        """A LaTeX argument: a group, a command or one character."""
        self._take(r"\s*")
        start = self._at
        font = self._take(rf"\\(?:{'|'.join(notation.FONTS)})\s*(?=\{{)")
        if self._match(r"\{"):
            self._at = self._closing("{", "}") + 1
            return Script(start, self._at) if font else Script(start + 1, self._at - 1)
        if not self._take(r"\\[A-Za-z]+|[^\s\\}&$^_]"):
            raise self._notes.unread(
                "An argument is missing here.", "Add it, in curly brackets.", self._span(start - 1)
            )
        return Script(start, self._at)

    def _within(self, part: Script) -> list[Token]:
        after, end, first = self._at, self._end, len(self._tokens)
        self._at, self._end, self._depth = part.start, part.end, self._depth + 1
        try:
            if self._depth > limits.NESTING:
                raise self._notes.too_large(TOO_DEEP, self._span(part.start))
            while self._at < self._end:
                self._step()
        finally:
            self._at, self._end, self._depth = after, end, self._depth - 1
        return self._tokens[first:]

    def _argument(self, part: Script, lead: str = "") -> None:
        self._add("open", BEGIN, part.start).end = part.start + 1
        if lead:
            self._add("letter", lead, part.start)
        self._arguments += 1
        try:
            self._within(part)
        finally:
            self._arguments -= 1
        self._add("close", END, part.end).end = min(part.end + 1, self._at) if self._at >= part.end else part.end
        self._last.spaced = False

    def _group(self) -> None:
        """Curly brackets that are no argument print nothing, and so they group nothing."""
        start, part = self._at, self._extent()
        depth = 0
        for found in re.compile(r"\\over(?![A-Za-z])|\\.|[{}]").finditer(self._text, part.start, part.end):
            depth += (found[0] == "{") - (found[0] == "}")
            if found[0] == "\\over" and depth == 0:
                self._add("fraction", "", start)
                self._argument(Script(part.start, found.start()))
                self._argument(Script(found.end(), part.end))
                return
        inside = shape(self._within(part))
        while (shorter := re.sub(r"\([^()]*\)", "x", inside)) != inside:
            inside = shorter
        if "=" not in inside and re.search(r"[^;][-+]", inside):
            sentence = "LaTeX does not print plain curly brackets, so these group nothing: {}."
            self._notes.doubt(sentence, self._notes.quote(self._span(start)), self._span(start))

    def _command(self) -> None:
        start, found = self._at, self._take(_COMMAND)
        assert found
        name = found[1]
        if name in notation.LETTER_COMMANDS and name != "sqrt":
            self._add("letter", notation.LETTER_COMMANDS[name], start)
        elif name in notation.SIGN_COMMANDS:
            self._sign(notation.SIGN_COMMANDS[name], start)
        elif name in notation.SPACES:
            self._spaced |= name != "!"
        elif notation.SIZES.fullmatch(name):
            self._take(r"\s*\.?")
        elif name in ("quad", "qquad"):
            self._break(GAP, start)
        elif name in ("\\", "cr", "newline", "[", "]", "(", ")"):
            self._take(r"\*?(?: *\[ *-?[0-9.]+ *[a-z]{2} *\])?" if name == "\\" else "")
            self._in_dollars = name in "[(" or (self._in_dollars and name not in "])")
            self._break(LINE, start)
        elif name in notation.ASIDES:
            self._take(r"\*?")
            self._extent()
        elif name in ("begin", "end"):
            self._environment(name == "begin", start)
        elif name in notation.FRACTIONS or name in notation.DERIVATIVES:
            self._add("fraction", "", start)
            for _ in range(2):
                self._argument(self._extent(), "d" * (name in notation.DERIVATIVES))
        elif name == "sqrt":
            order = self._take(r" *\[([^\]]*)\]")
            self._add("root", "", start).superscript = Script(*order.span(1)) if order else None
            self._argument(self._extent())
        elif name in notation.ACCENTS:
            self._accent(notation.ACCENTS[name], start)
        elif name in notation.FONTS:
            self._font(start)
        elif name == "prime":
            self._mark("'", start)
        elif name in UNSUPPORTED:
            raise self._notes.unsupported(*UNSUPPORTED[name], self._span(start))
        else:
            remedy = "Write out what it prints, or remove it. A paper's own macros are not known here."
            raise self._notes.unread(f"The command \\{name.strip()} is not understood.", remedy, self._span(start))

    def _environment(self, begins: bool, start: int) -> None:
        name = self.written(self._extent()).strip("* ")
        before = shape(self._tokens[-200:]).rpartition(";")[2] or shape(self._tokens[-200:]).rstrip(";")[-1:]
        if begins and "=" in before:
            raise self._notes.unsupported(*notation.CASES, self._span(start))
        if begins:
            self._take(r"\[[^\]\n]*\]" if name == "empheq" else r"\[[tbc]\]")
            if name in notation.WITH_COLUMNS and self._match(r"\s*\{"):
                self._extent()
        self._environments = max(0, self._environments + (1 if begins else -1))
        self._break(STOP, start)

    def _accent(self, mark: str, start: int) -> None:
        marked = self._within(self._extent())
        if not re.fullmatch(r"[xdt]+(\(t\))?", shape(marked)):
            remedy = "Put it on one name, as in \\dot{S}."
            raise self._notes.unread("This accent stands on something other than a name.", remedy, self._span(start))
        letter = [token for token in marked if token.kind == "letter"][-1 - shape(marked).endswith(")")]
        letter.dots += {"dot": 1, "ddot": 2}.get(mark, 0)
        letter.accent += mark * (not mark.endswith("dot"))
        marked[0].start, marked[-1].end = start, self._at

    def _font(self, start: int) -> None:
        part = self._extent()
        word = self.written(part).strip()
        if word not in UNSUPPORTED and not LINK.fullmatch(word) and re.fullmatch("[A-Za-z][a-z]{2,}", word):
            self._add("letter", word, start)
        elif (inside := self._within(part)) and len(inside) == 1:
            inside[0].start, inside[0].end = start, self._at
