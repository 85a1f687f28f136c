import { randomUUID } from 'node:crypto';
import { readdir, readFile, rename, rm, stat, truncate, utimes, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { DroverError, systemErrorCode } from '../errors.js';
import { makeFolder, unlessMissing } from '../toolkit/durable-files.js';
import { identifyProcess, isProcessAlive, type ProcessIdentity } from '../toolkit/processes.js';
import { spendReserve } from './reserve.js';

export interface FolderLock {
  readonly id: string;
  /** The ids of claims that ran out, and whose processes may still run. */
  readonly ousted: readonly string[];
  readonly signal: AbortSignal;
  /** @throws `LEASE_LOST` */
  assertHeld(): Promise<void>;
  /** @param options `forgetOusted` is for a folder that has nothing left to guard. */
  release(options: { forgetOusted: boolean }): Promise<void>;
}

const [claimSuffix, oustedSuffix] = ['.lease', '.ousted'];
const claimSchema = z.object({
  pid: z.int().positive(),
  scope: z.string(),
  startTime: z.string().optional(),
  host: z.string().optional(),
});
const attempts = 4;

function parseClaim(text: string | undefined): ProcessIdentity | undefined {
  try {
    return claimSchema.parse(JSON.parse(text ?? ''));
  } catch {
    return undefined;
  }
}

/** Deletes the claims of dead processes, sets aside those that have run out, and returns the holder of a live one. */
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
    const isSilent = Date.now() - renewedAt >= expiryMs;
    const isAlive = holder ? await isProcessAlive(holder, { isSilent }) : false;
    if (isAlive ?? !isSilent) return holder;
    if (isAlive === false) await rm(path, { force: true });
    else await unlessMissing(rename(path, join(folder, basename(name, claimSuffix) + oustedSuffix)));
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
      // Another run may have tidied the folder under us.
      const mayPass = systemErrorCode(error) === 'ENOENT' || (await spendReserve(folder, error));
      if (mayPass && attempt < attempts) continue;
      await rm(`${claim}.tmp`, { force: true }).catch(() => undefined);
      throw error;
    }
  }
}

/** A claim that stayed would hold for as long as this process lives. An empty one counts for nothing. */
const withdraw = (claim: string): Promise<unknown> =>
  rm(claim, { force: true }).catch(() => unlessMissing(truncate(claim)));

async function holdClaim(folder: string, claim: string, expiryMs: number): Promise<FolderLock> {
  const id = basename(claim, claimSuffix);
  const files = await readdir(folder);
  for (const file of files) if (file.endsWith('.tmp')) await rm(join(folder, file), { force: true });
  const ousted = files
    .filter((name) => name.endsWith(oustedSuffix))
    .map((name) => basename(name, oustedSuffix));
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
    id,
    ousted,
    signal: lost.signal,
    async assertHeld() {
      await renew();
      lost.signal.throwIfAborted();
    },
    async release({ forgetOusted }) {
      clearInterval(heartbeat);
      await withdraw(claim);
      for (const each of [id, ...(forgetOusted ? ousted : [])])
        await rm(join(folder, each + oustedSuffix), { force: true });
    },
  };
}

/**
 * Locks a folder, and deletes the half-written files in it. Each contender publishes a claim and then looks for others,
 * so two can both back off but never both win. A claim whose process cannot be seen from here lasts
 * `expiryMs` past its last heartbeat.
 */
export async function lockFolder(folder: string, expiryMs: number): Promise<FolderLock> {
  for (let attempt = 1; ; attempt++) {
    const claim = join(folder, randomUUID() + claimSuffix);
    let rival: ProcessIdentity | undefined;
    try {
      await publishClaim(folder, claim);
      rival = await findRival(folder, claim, expiryMs);
      if (!rival) return await holdClaim(folder, claim, expiryMs);
    } catch (error) {
      await withdraw(claim).catch(() => undefined);
      throw error;
    }
    await withdraw(claim);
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
