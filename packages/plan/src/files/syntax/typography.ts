const marks: [RegExp, string][] = [
  [/[“”„‘’‚«»]/, 'It has typographic quotes. Replace them with straight ones.'],
  [/[\u00a0\u2000-\u200f\u202f\u2060\u3000\ufeff]/, 'It has a no-break or invisible space. Retype it.'],
  [/^\s*[–—•]\s/, 'It starts with a typographic dash or a bullet. Replace that with "-".'],
];

/** Names what a word processor or a web page left in a line. */
export const typographyHint = (line: string): string | undefined =>
  marks.find(([pattern]) => pattern.test(line))?.[1];

/** Whether unquoted text looks quoted, or has an unseen edge. It would be read as something else than was meant. */
export const isMistyped = (text: string): boolean =>
  /^[“”„‘’‚«].*[“”‘’»"']$|^[–—•]\s|^[\u00a0\u2000-\u200f\u202f\u2060\u3000\ufeff]|[\u00a0\u200b\u202f\u2060\ufeff]$/s.test(
    text,
  );
