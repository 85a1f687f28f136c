/** A text with some of its escapes undone. */
export interface Reading {
  text: string;
  /** Where the character at `index` begins in the original text. It also takes the index after the last. */
  originOf(index: number): number;
}

/** One way to escape characters. An escaped byte means the Latin-1 character of its value. */
interface Escaping {
  pattern: RegExp;
  meaningOf(match: RegExpMatchArray): string;
}

/** A form in a JSON string in a page of HTML has three layers. */
const maxLayers = 3;
const controls: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };
const entities: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
const fromHex = (digits = ''): string => String.fromCodePoint(Number.parseInt(digits, 16));

const escapings: Escaping[] = [
  {
    pattern: /\\(?:u([\da-f]{4})|x([\da-f]{2})|([\\/"'bfnrt]))/gi,
    meaningOf: ([, unit, byte, char]) => (char ? (controls[char] ?? char) : fromHex(unit ?? byte)),
  },
  { pattern: /%([\da-f]{2})/gi, meaningOf: ([, byte]) => fromHex(byte) },
  {
    pattern: /&(?:#x([\da-f]{1,5})|#(\d{1,6})|(amp|lt|gt|quot|apos));/gi,
    meaningOf: ([, hex, decimal, name = '']) =>
      entities[name.toLowerCase()] ?? (hex ? fromHex(hex) : String.fromCodePoint(Number(decimal))),
  },
];

function undoLayer({ text, originOf }: Reading, { pattern, meaningOf }: Escaping): Reading | undefined {
  const parts: string[] = [];
  const starts: number[] = [];
  let done = 0;
  for (const match of text.matchAll(pattern)) {
    const meaning = meaningOf(match);
    parts.push(text.slice(done, match.index), meaning);
    while (done < match.index) starts.push(done++);
    starts.push(...Array<number>(meaning.length).fill(done));
    done += match[0].length;
  }
  if (parts.length === 0) return undefined;
  return {
    text: parts.join('') + text.slice(done),
    originOf: (index) => originOf(starts[index] ?? done + index - starts.length),
  };
}

/** The text itself, and what it says with layers of JSON, URL and XML escapes undone, in every order. */
export function readingsOf(text: string): Reading[] {
  let layer: Reading[] = [{ text, originOf: (index) => index }];
  const readings = new Map(layer.map((each) => [each.text, each]));
  for (let depth = 0; depth < maxLayers; depth++) {
    const next = layer.flatMap((reading) => escapings.flatMap((each) => undoLayer(reading, each) ?? []));
    layer = next.filter((each) => !readings.has(each.text) && readings.set(each.text, each));
  }
  return [...readings.values()];
}
