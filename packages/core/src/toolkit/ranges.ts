import type { ByteRange } from '../contracts/disk.js';
import { DroverError } from '../errors.js';

/**
 * Guards a reader or writer against a range that is not inside its disk.
 *
 * @throws `INVALID_INPUT`
 */
export function checkRange(name: string, { offset, length }: ByteRange, sizeBytes: number): void {
  const whole = Number.isSafeInteger(offset) && Number.isSafeInteger(length);
  if (whole && offset >= 0 && length >= 0 && offset + length <= sizeBytes) return;
  throw new DroverError(
    'INVALID_INPUT',
    `${length} bytes at ${offset} are outside ${name}, which has ${sizeBytes}.`,
  );
}

/** Runs `work` once all earlier work on bytes of `range` has settled. */
export type RangeLock = <T>(range: ByteRange, work: () => Promise<T>) => Promise<T>;

/** Creates a {@link RangeLock}, which keeps overlapping writes in order and lets all others run at once. */
export function createRangeLock(): RangeLock {
  const held = new Set<ByteRange & { done: Promise<unknown> }>();
  return ({ offset, length }, work) => {
    const earlier = [...held].filter(
      (each) => each.offset < offset + length && offset < each.offset + each.length,
    );
    const result = Promise.all(earlier.map(({ done }) => done)).then(work);
    const release = (): boolean => held.delete(entry);
    const entry = { offset, length, done: result.then(release, release) };
    held.add(entry);
    return result;
  };
}

/** Cuts a range into pieces of at most `maxBytes`. */
export function* splitRange({ offset, length }: ByteRange, maxBytes: number): Generator<ByteRange> {
  for (let done = 0; done < length; done += maxBytes)
    yield { offset: offset + done, length: Math.min(maxBytes, length - done) };
}

/** Cuts a range into its whole blocks of `unit` bytes and the parts before and after. Any of them may be empty. */
export function splitAtBlocks(
  { offset, length }: ByteRange,
  unit: number,
): [head: ByteRange, body: ByteRange, tail: ByteRange] {
  const end = offset + length;
  const bodyStart = Math.min(Math.ceil(offset / unit) * unit, end);
  const bodyEnd = Math.max(end - (end % unit), bodyStart);
  return [
    { offset, length: bodyStart - offset },
    { offset: bodyStart, length: bodyEnd - bodyStart },
    { offset: bodyEnd, length: end - bodyEnd },
  ];
}
