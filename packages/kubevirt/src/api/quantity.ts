const binary = ['Ki', 'Mi', 'Gi', 'Ti', 'Pi', 'Ei'];
const decimal = ['n', 'u', 'm', '', 'k', 'M', 'G', 'T', 'P', 'E'];

export const [MiB, GiB] = [2 ** 20, 2 ** 30];
export const quantityPattern: RegExp = /^\+?([\d.]+(?:[eE][-+]?\d+)?)([KMGTPE]i|[numkMGTPE]?)$/;

/** Reads `10Gi`, `1.5G`, `1e9` or `500m`, rounded up. Anything else is 0. */
export function amountOf(quantity: string | number | undefined): number {
  const [, digits, suffix = ''] = quantityPattern.exec(String(quantity)) ?? [];
  const amount = binary.includes(suffix)
    ? Number(digits) * 1024 ** (binary.indexOf(suffix) + 1)
    : Number(digits) * 1000 ** (decimal.indexOf(suffix) - 3);
  return Math.ceil(Number(amount.toPrecision(15))) || 0;
}

export const alignToMiB = (bytes: number): number => Math.max(Math.ceil(bytes / MiB), 1) * MiB;

/** Rounded up to whole MiB, as KubeVirt wants disks and memory. */
export const quantityOf = (bytes: number): string => `${alignToMiB(bytes) / MiB}Mi`;
