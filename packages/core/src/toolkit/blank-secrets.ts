import { readingsOf } from './unescape.js';

/** Options of {@link blankSecrets}. */
export interface BlankOptions {
  /** Leaves a secret of under 8 characters where it is part of a longer word, for text yet to be parsed. Default `false`. */
  sparesWords?: boolean;
}

type Span = [start: number, end: number];

export const blank = '[secret]';
/** Less of a secret than this cannot be told from other text. */
const minPartLength = 4;
const shortSecretLength = 8;
/** What follows a quotation that was cut short, perhaps in the middle of an escape. */
const cutAfter = /^(?:[\\%&][#\w]{0,5})? ?(?:[[(]?(?:\.\.\.|…|truncated)|$)/i;
const cutBefore = /(?:\.\.\.|…)[\])]? ?$/;
const nameBefore = /(?:password|secret)["':=> ]{1,5}$/i;
const base64Character = /[\w+/=-]/;

/** A form has "+" for a space, and a page may have a space for any line end. */
const foldSpaces = (text: string): string => text.replace(/[\s+]/g, ' ');

/** Its bytes may have been read in the wrong character set. */
function spellingsOf(secret: string): string[] {
  const misread = [Buffer.from(secret).toString('latin1'), Buffer.from(secret, 'latin1').toString()];
  return [secret, ...misread].map(foldSpaces);
}

/** The characters that the secret alone decides, for each of the three places that it can have in a longer text. */
function base64Of(secret: string): string[] {
  const bytes = Buffer.from(secret);
  const parts = [0, 1, 2].map((lead) =>
    Buffer.concat([Buffer.alloc(lead), bytes])
      .toString('base64')
      .slice(Math.ceil((lead * 4) / 3), Math.floor(((lead + bytes.length) * 4) / 3)),
  );
  return parts.filter(({ length }) => length >= shortSecretLength).map(foldSpaces);
}

function* placesOf(text: string, part: string): Generator<number> {
  for (let at = text.indexOf(part); at >= 0; at = text.indexOf(part, at + 1)) yield at;
}

/** The whole secret, and its start or its end where the rest was cut off. */
function* findSecret(text: string, secret: string, { sparesWords }: BlankOptions): Generator<Span> {
  const before = (at: number): string => text.slice(Math.max(at - 16, 0), at);
  for (const start of placesOf(text, secret.slice(0, minPartLength))) {
    let end = start;
    while (end < text.length && text[end] === secret[end - start]) end++;
    const isInWord = /[a-z\d]/i.test(text.charAt(start - 1) + text.charAt(end));
    if (sparesWords && isInWord && secret.length < shortSecretLength) continue;
    const isWhole = end - start === secret.length;
    if (isWhole || cutAfter.test(text.slice(end, end + 32)) || nameBefore.test(before(start)))
      yield [start, end];
  }
  if (secret.length <= minPartLength) return;
  for (const at of placesOf(text, secret.slice(-minPartLength))) {
    const end = at + minPartLength;
    let start = at;
    while (start > 0 && text[start - 1] === secret[secret.length - (end - start) - 1]) start--;
    if (cutBefore.test(before(start))) yield [start, end];
  }
}

/** The two characters on either side hold some of the secret's bits too. */
function widen(text: string, [start, end]: Span): Span {
  const reach = (from: number, step: number): number =>
    [0, 1, 2].findIndex((count) => count === 2 || !base64Character.test(text.charAt(from + count * step)));
  return [start - reach(start - 1, -1), end + reach(end, 1)];
}

/**
 * Replaces each secret with `[secret]`: as it is, escaped for JSON, a URL, a form or XML, in base64, or cut short.
 * Blank a text before you shorten it.
 */
export function blankSecrets(text: string, secrets: Iterable<string>, options: BlankOptions = {}): string {
  const known = [...secrets].filter(Boolean);
  if (known.length === 0) return text;
  const plain = new Set(known.flatMap(spellingsOf));
  const encoded = new Set(known.flatMap(base64Of));
  const spans = readingsOf(text).flatMap(({ text: read, originOf }) => {
    const folded = foldSpaces(read);
    const find = (secret: string): Span[] => [...findSecret(folded, secret, options)];
    const found = [
      ...[...plain].flatMap(find),
      ...[...encoded].flatMap(find).map((each) => widen(read, each)),
    ];
    return found.map(([start, end]): Span => [originOf(start), originOf(end)]);
  });
  let result = '';
  let done = 0;
  for (const [index, [start, end]] of spans.sort(([one], [other]) => one - other).entries()) {
    if (index === 0 || start >= done) result += text.slice(done, start) + blank;
    done = Math.max(done, end);
  }
  return result + text.slice(done);
}
