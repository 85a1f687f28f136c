import { DroverError } from '@drover/core';

const prefixes = ['', 'k', 'm', 'g', 't'];

/** Reads `byte * 2^20`, and the words that older exporters use, such as `MegaBytes`, which count in 1,024s. */
function bytesPerUnit(units: string): number {
  const [base = '', ...factors] = units.toLowerCase().replace(/\s/g, '').split('*');
  const word = /^(?:([kmgt])(?:ilo|ega|iga|era|ibi|ebi|i)?)?(?:b|bytes?)$/.exec(base);
  if (!word) return Number.NaN;
  return factors.reduce(
    (product, factor) => {
      const [number, power = '1'] = factor.split('^');
      return product * Number(number) ** Number(power);
    },
    1024 ** prefixes.indexOf(word[1] ?? ''),
  );
}

/** @param what Names the value in errors. */
export function toBytes(quantity: string, units: string, what: string): number {
  const bytes = /^\s*\+?\d+(\.\d+)?\s*$/.test(quantity)
    ? Math.ceil(Number(quantity) * bytesPerUnit(units))
    : Number.NaN;
  if (Number.isSafeInteger(bytes) && bytes >= 0) return bytes;
  throw new DroverError(
    'INVALID_INPUT',
    `${what} is "${quantity}" in units of "${units}", which is no size. Write a number, with units such as "byte * 2^20".`,
  );
}
