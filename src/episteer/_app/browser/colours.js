// The colours of a model file. To TOML the equations are one string, so they get tokens of their own here.
import * as CM from "nicegui-codemirror";

const NAME = /^[\p{L}_][\p{L}\p{N}_]*/u;
const NUMBER = /^(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?/i;

function inEquations(stream) {
  if (stream.match(/^#.*?(?='''|"""|$)/)) return "comment";
  if (stream.match(/^d[\p{L}\p{N}_]+(\[[^\]]*\])?\s*\/\s*dt(?=\s*=)/u) || stream.match("->")) return "keyword";
  if (stream.match(NUMBER)) return "number";
  if (stream.match(NAME)) return stream.match(/^\(/, false) ? "atom" : stream.match(/^(\[[^\]]*\])?\s*=(?!=)/, false) ? "keyword" : null;
  stream.next();
  return "operator";
}

function token(stream, state) {
  if (stream.eatSpace()) return null;
  if (state.closing) {
    if (stream.match(state.closing)) return (state.closing = ""), "operator";
    return state.key === "equations" ? inEquations(stream) : (stream.next(), "string");
  }
  const isFirst = !stream.string.slice(0, stream.pos).trim();
  if (stream.match(/^#.*/)) return "comment";
  if (isFirst && stream.match(/^\[\[?\p{L}[^\]]*\]\]?/u)) return "heading";
  if (stream.match(/^('''|""")/)) return (state.closing = stream.current()), "operator";
  if (stream.match(/^("(\\.|[^"\\])*"?|'[^']*'?)/)) return "string";
  if (stream.match(NUMBER)) return "number";
  if (stream.match(NAME)) return (state.key = stream.current()), null;
  stream.next();
  return "operator";
}

export const colours = [
  CM.StreamLanguage.define({ token, startState: () => ({ closing: "", key: "" }), languageData: { commentTokens: { line: "#" } } }),
  CM.syntaxHighlighting({ style: ([tag]) => `token-${tag}` }),
];
