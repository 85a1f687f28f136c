import fc from 'fast-check';
import { KiB, MiB, noise } from '../../../../test/support/files.js';

export const sizeBytes = 2 * MiB + 1536;

const edge = fc.oneof(
  fc.nat(sizeBytes),
  fc.nat(32).map((cluster) => cluster * 64 * KiB),
  fc.constant(sizeBytes),
);

/** Neighbouring ranges, each to be written or (seed 0) zeroed, with some left out. */
const batch = fc
  .array(fc.tuple(edge, fc.integer({ min: -1, max: 3 })), { minLength: 2, size: 'max', maxLength: 10 })
  .map((cuts) =>
    cuts
      .sort(([a], [b]) => a - b)
      .map(([offset, seed], index) => ({ offset, length: (cuts[index + 1]?.[0] ?? offset) - offset, seed }))
      .filter(({ seed }) => seed >= 0),
  );

export const editBatches = fc.array(batch, { minLength: 2, maxLength: 4 });

/** Applies all the edits at once, to the writer and to the model, and closes the writer. */
export async function applyEdits(writer, model, edits) {
  const apply = ({ offset, length, seed }) => {
    const data = seed === 0 ? Buffer.alloc(length) : noise(`${seed} ${offset}`, length);
    data.copy(model, offset);
    return seed === 0 ? writer.zero({ offset, length }) : writer.write(data, offset);
  };
  await Promise.all([...edits.map(apply), writer.flush()]);
  await writer.flush();
  await writer.close();
}
