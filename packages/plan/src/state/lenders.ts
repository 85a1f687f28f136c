import type { Records } from '@drover/core';
import { type StoredDocument, storedDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import { digestOf, type PlanSetup } from '../setup.js';
import { recordOf, type VmRecord } from './vm-record.js';

const schema = z.object({ key: z.string() });
const lenderOf = (sharedId: string): StoredDocument<{ key: string }> =>
  storedDocument(`lender/${digestOf(sharedId).slice(0, 24)}`, schema);

/** Notes whose record will say where a shared disk has gone, since that machine may leave the plan. */
export const saveLender = (records: Records, sharedId: string, key: string): Promise<void> =>
  lenderOf(sharedId).save(records, { key });

/** The machine that has moved with a shared disk, if one has. */
export async function peekLender(
  { store, id }: PlanSetup,
  sharedId: string,
): Promise<{ name: string; record: VmRecord } | undefined> {
  const peek = async <T>({ name, decode }: StoredDocument<T>): Promise<T | undefined> => {
    const content = await store.peek(id, name);
    return content && decode(content);
  };
  const lender = await peek(lenderOf(sharedId));
  const record = lender && (await peek(recordOf(lender.key)));
  return record && Object.hasOwn(record.sharedDisks ?? {}, sharedId)
    ? { name: record.report.name, record }
    : undefined;
}
