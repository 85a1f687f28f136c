import { randomUUID } from 'node:crypto';
import { readdir, readFile, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { DroverError, systemErrorCode } from '../errors.js';
import { makeFolder, unlessMissing } from '../toolkit/durable-files.js';
import { identifyProcess, isProcessAlive, type ProcessIdentity } from '../toolkit/processes.js';

export interface FolderLock {
  readonly signal: AbortSignal;
  /** @throws `LEASE_LOST` */
  assertHeld(): Promise<void>;
  release(): Promise<void>;
}

const claimSuffix = '.lease';
const claimSchema = z.object({
  pid: z.int().positive(),
  scope: z.string(),
  startTime: z.string().optional(),
});
const attempts = 4;

function parseClaim(text: string | undefined): ProcessIdentity | undefined {
  try {
    return claimSchema.parse(JSON.parse(text ?? ''));
  } catch {
    return undefined;
  }
}

/** Deletes the claims of dead processes, and returns the holder of a live one. */
async function findRival(
  folder: string,
  own: string,
  expiryMs: number,
): Promise<ProcessIdentity | undefined> {
  for (const name of await readdir(folder)) {
    const path = join(folder, name);
    if (!name.endsWith(claimSuffix) || path === own) continue;
    const holder = parseClaim(await unlessMissing(readFile(path, 'utf8')));
    const renewedAt = (await unlessMissing(stat(path)))?.mtimeMs ?? 0;
    if (holder && ((await isProcessAlive(holder)) ?? Date.now() - renewedAt < expiryMs)) return holder;
    await rm(path, { force: true });
  }
  return undefined;
}

async function publishClaim(folder: string, claim: string): Promise<void> {
  const content = JSON.stringify(await identifyProcess());
  for (let attempt = 1; ; attempt++) {
    try {
      await makeFolder(folder, 0o700);
      await writeFile(`${claim}.tmp`, content, { mode: 0o600 });
      return await rename(`${claim}.tmp`, claim);
    } catch (error) {
      // Another run tidied the folder under us.
      if (systemErrorCode(error) !== 'ENOENT' || attempt === attempts) throw error;
    }
  }
}

function holdClaim(folder: string, claim: string, expiryMs: number): FolderLock {
  const lost = new AbortController();
  const lose = (): void =>
    lost.abort(
      new DroverError('LEASE_LOST', `This run no longer holds ${folder}. Let the other run finish.`),
    );
  const renew = async (): Promise<void> => {
    const now = new Date();
    if (!(await unlessMissing(utimes(claim, now, now).then(() => true)))) lose();
  };
  const heartbeat = setInterval(() => renew().catch(() => undefined), expiryMs / 6).unref();
  return {
    signal: lost.signal,
    async assertHeld() {
      await renew();
      lost.signal.throwIfAborted();
    },
    async release() {
      clearInterval(heartbeat);
      await rm(claim, { force: true });
    },
  };
}

/**
 * Locks a folder. Each contender publishes a claim and then looks for others, so two can both back off but
 * never both win. A claim whose process cannot be seen from here lasts `expiryMs` past its last heartbeat.
 */
export async function lockFolder(folder: string, expiryMs: number): Promise<FolderLock> {
  for (let attempt = 1; ; attempt++) {
    const claim = join(folder, randomUUID() + claimSuffix);
    await publishClaim(folder, claim);
    const rival = await findRival(folder, claim, expiryMs);
    if (!rival) return holdClaim(folder, claim, expiryMs);
    await rm(claim, { force: true });
    if (attempt === attempts) {
      throw new DroverError(
        'LEASE_HELD',
        `Process ${rival.pid} on ${rival.scope.split(' ')[0]} is working on ${folder}. Wait for it or stop it.`,
        { retryable: true },
      );
    }
    await sleep(Math.random() * 20 * attempt);
  }
}
