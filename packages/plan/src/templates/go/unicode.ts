// Go maps one character to one, without context. JavaScript would turn ß into SS, and a last Σ into ς.

export const codeOf = (char: string): number => char.codePointAt(0) ?? 0;
export const isSpace = (char: string): boolean => /\p{White_Space}/u.test(char);
export const isPrintable = (char: string): boolean => /[ \p{L}\p{M}\p{N}\p{P}\p{S}]/u.test(char);

export const lowerOf = (char: string): string => String.fromCodePoint(codeOf(char.toLowerCase()));

export function upperOf(char: string): string {
  // Greek vowels with an iota below have capitals of their own.
  if (/[\u1f80-\u1f87\u1f90-\u1f97\u1fa0-\u1fa7]/.test(char)) return String.fromCodePoint(codeOf(char) + 8);
  if (/[\u1fb3\u1fc3\u1ff3]/.test(char)) return String.fromCodePoint(codeOf(char) + 9);
  const upper = char.toUpperCase();
  return [...upper].length === 1 ? upper : char;
}

export function titleOf(char: string): string {
  // Georgian starts no word with a capital, and four digraphs have a form for it.
  if (/[\u10d0-\u10ff]/.test(char)) return char;
  return [...'ǅǈǋǲ'].find((digraph) => lowerOf(digraph) === lowerOf(char)) ?? upperOf(char);
}
