import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import type { Records } from '../store/state-store.js';
import { storedDocument } from '../store/stored-document.js';
import { blockCount, pageBlocks } from './blocks.js';
import { IndexSet } from './index-set.js';

/** The part of a ledger that changes in one atomic write. */
export interface LedgerHeader {
  sizeBytes: number;
  /** The digest key. */
  key: Buffer;
  /** Blocks that may be being written. Whatever their pages say of them does not count after a crash. */
  inFlight: IndexSet;
  /** Pages that have a record. A page that is neither stored nor zero is all unknown. */
  storedPages: IndexSet;
  zeroPages: IndexSet;
  /** Pages with blocks written since the target last equalled the snapshot `baseline`. */
  writtenPages: IndexSet;
  /** Pages with blocks that were forgotten, and must be copied whatever change tracking says. */
  forgottenPages: IndexSet;
  baseline?: string | undefined;
  /** The change token of the last pass, if it finished. */
  reached?: string | undefined;
}

const runs = z.array(z.tuple([z.int(), z.int()]).readonly());
const document = storedDocument(
  'header',
  z.object({
    sizeBytes: z.int(),
    key: z.string().regex(/^[0-9a-f]{32}$/),
    inFlight: runs,
    storedPages: runs,
    zeroPages: runs,
    writtenPages: runs,
    forgottenPages: runs,
    baseline: z.string().optional(),
    reached: z.string().optional(),
  }),
);

export function newHeader(sizeBytes: number, zeroed: boolean): LedgerHeader {
  return {
    sizeBytes,
    key: randomBytes(16),
    inFlight: new IndexSet(),
    storedPages: new IndexSet(),
    zeroPages: new IndexSet(zeroed ? [[0, Math.ceil(blockCount(sizeBytes) / pageBlocks)]] : []),
    writtenPages: new IndexSet(),
    forgottenPages: new IndexSet(),
  };
}

export async function loadHeader(records: Records): Promise<LedgerHeader | undefined> {
  const stored = await document.load(records);
  if (!stored) return undefined;
  return {
    ...stored,
    key: Buffer.from(stored.key, 'hex'),
    inFlight: new IndexSet(stored.inFlight),
    storedPages: new IndexSet(stored.storedPages),
    zeroPages: new IndexSet(stored.zeroPages),
    writtenPages: new IndexSet(stored.writtenPages),
    forgottenPages: new IndexSet(stored.forgottenPages),
  };
}

export function saveHeader(records: Records, header: LedgerHeader): Promise<void> {
  return document.save(records, {
    ...header,
    key: header.key.toString('hex'),
    inFlight: [...header.inFlight.runs()],
    storedPages: [...header.storedPages.runs()],
    zeroPages: [...header.zeroPages.runs()],
    writtenPages: [...header.writtenPages.runs()],
    forgottenPages: [...header.forgottenPages.runs()],
  });
}
