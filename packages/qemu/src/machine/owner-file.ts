import { join } from 'node:path';
import { deployedVmSchema, type MarkedVm } from '@drover/core';
import { readFileIfPresent, systemErrorCode, writeFileDurably } from '@drover/core/toolkit';
import { z } from 'zod';

/** What proves that a machine's folder is ours. */
export interface Owner {
  /** The id of the folder's journalled resource. */
  id: string;
  /** Present once the machine has been handed over. */
  marked?: MarkedVm | undefined;
}

const ownerFile = '.drover-owner';
const markedSchema = z.object({ vm: deployedVmSchema, mark: z.string() });

function parseMarked(line: string | undefined): MarkedVm | undefined {
  try {
    return markedSchema.parse(JSON.parse(line ?? ''));
  } catch {
    return undefined;
  }
}

/** Resolves to `undefined` for a folder that is not ours, or not there. */
export async function readOwner(folder: string): Promise<Owner | undefined> {
  const content = await readFileIfPresent(join(folder, ownerFile)).catch((error: unknown) => {
    if (systemErrorCode(error) === 'ENOTDIR') return undefined;
    throw error;
  });
  const [id, marked] = content?.toString().split('\n') ?? [];
  return id === undefined ? undefined : { id, marked: parseMarked(marked) };
}

/** Release 1.0 takes the whole file for the id, and so never deletes a machine that is marked. */
export function writeOwner(folder: string, { id, marked }: Owner): Promise<void> {
  return writeFileDurably(join(folder, ownerFile), marked ? `${id}\n${JSON.stringify(marked)}` : id);
}
