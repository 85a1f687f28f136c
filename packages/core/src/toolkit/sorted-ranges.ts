import type { ByteRange } from '../contracts/disk.js';

/** The index of the last of some ascending ranges that starts at or before `offset`, or -1. */
export function lastAtOrBefore(ranges: readonly ByteRange[], offset: number): number {
  let [low, high] = [0, ranges.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((ranges[middle]?.offset ?? 0) <= offset) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** The parts of some ascending ranges that lie inside `range`. */
export function* within(ranges: readonly ByteRange[], { offset, length }: ByteRange): Generator<ByteRange> {
  for (let index = Math.max(lastAtOrBefore(ranges, offset), 0); ; index++) {
    const next = ranges[index];
    if (!next || next.offset >= offset + length) return;
    const [from, to] = [Math.max(next.offset, offset), Math.min(next.offset + next.length, offset + length)];
    if (to > from) yield { offset: from, length: to - from };
  }
}

/** Adds a range to some that start no later, joined to the last if they meet. */
export function appendRange(ranges: ByteRange[], { offset, length }: ByteRange): void {
  const last = ranges.at(-1);
  if (last && last.offset + last.length >= offset)
    last.length = Math.max(last.length, offset + length - last.offset);
  else if (length > 0) ranges.push({ offset, length });
}

/** Ranges that are at hand, in the form that a reader gives them. */
export async function* asyncRanges(ranges: Iterable<ByteRange>): AsyncGenerator<ByteRange> {
  yield* ranges;
}
