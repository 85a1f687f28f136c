import { randomUUID } from 'node:crypto';
import { type Deployment, defineStep, type SourceSnapshot, type SyncResult } from '@drover/core';
import { isInterruption, toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import { deployed, syncTotals } from '../output/deployment.js';
import type { Receipt } from '../receipts.js';
import {
  findEarlierMachine,
  fingerprintOf,
  type Made,
  receiptFor,
  refuse,
  requireSameSource,
} from './earlier-machine.js';
import type { Job, JobOutcome } from './job.js';

/** An earlier run may have ended before it started its machine, or before it noted it. */
async function finishEarlier({ replica, receipts, machine, signal }: Job, made: Made): Promise<Deployment> {
  const input = {
    plan: { start: machine.start === true && !made.deployment.started },
    deployment: made.deployment,
  };
  const { deployment } = await replica.run([replica.steps.startVm], { input, signal });
  await receipts.save({ ...made, deployment });
  return deployment;
}

/** A receipt is of no use once it is sure that there is no machine for it. */
async function dropUnused({ replica, receipts }: Job, receipt: Receipt, error: unknown): Promise<void> {
  if (isInterruption(toDroverError(error)) || !(await receipts.find(receipt))) return;
  const { deployments } = await replica.status();
  if (!deployments.some(({ requestId }) => requestId === receipt.requestId)) await receipts.drop([receipt]);
}

/** As one run, so that no sync comes between the copy and the machine. */
async function copyAndCreate(job: Job): Promise<{ deployment: Deployment; copied: SyncResult['disks'] }> {
  const { replica, receipts, source, machine, ofMigration, signal } = job;
  let receipt = receiptFor(job, randomUUID());
  const writeReceipt = defineStep({
    name: 'write-receipt',
    input: z.object({ snapshot: z.custom<SourceSnapshot>(), takenAt: z.string() }),
    output: z.object({}),
    async run({ snapshot, takenAt }) {
      receipt = { ...receipt, takenAt, fingerprint: fingerprintOf(source, snapshot) };
      await receipts.save(receipt);
      return {};
    },
  });
  const input = { request: { ...machine, requestId: receipt.requestId } };
  const result = await replica
    .run([...replica.verbs.sync, writeReceipt, ...replica.verbs.deploy], { input, signal })
    .catch(async (error: unknown) => {
      await dropUnused(job, receipt, error).catch(() => undefined);
      const status = await ofMigration?.status().catch(() => undefined);
      if (status?.volumes.length)
        job.note('What was copied is kept for the next try. "drover remove" deletes it.');
      throw error;
    });
  await receipts.save({ ...receipt, deployment: result.deployment });
  return result;
}

export async function migrate(job: Job): Promise<JobOutcome> {
  const earlier = await findEarlierMachine(job, 'migrate');
  if (earlier) await requireSameSource(job, earlier);
  const { deployment, copied } = earlier
    ? { deployment: await finishEarlier(job, earlier), copied: [] }
    : await copyAndCreate(job);
  await job.ofMigration?.remove();
  const { json, lines } = deployed(deployment, earlier?.deployment);
  return { json: { ...json, ...syncTotals(copied) }, lines };
}

export async function deploy(job: Job): Promise<JobOutcome> {
  const { replica, receipts, machine, signal } = job;
  const { restorePoint } = job.flags;
  const timeOf = async (wanted: number | undefined): Promise<string | undefined> =>
    (await replica.status()).restorePoints.findLast(({ id }) => (wanted ?? id) === id)?.takenAt;
  const earlier = await findEarlierMachine(job, 'deploy');
  if (earlier && earlier.takenAt !== (await timeOf(restorePoint)))
    throw refuse(earlier, 'from another restore point');
  if (earlier) return deployed(await finishEarlier(job, earlier), earlier.deployment);
  // The receipt that is there may be that of a command which is at work now.
  const receipt = receiptFor(
    job,
    (await receipts.find({ vm: job.vm, name: machine.name }))?.requestId ?? randomUUID(),
  );
  await receipts.save(receipt);
  const deployment = await replica
    .deploy({ ...machine, restorePoint, requestId: receipt.requestId, signal })
    .catch(async (error: unknown) => {
      await dropUnused(job, receipt, error).catch(() => undefined);
      throw error;
    });
  await receipts.save({ ...receipt, takenAt: await timeOf(deployment.restorePoint), deployment });
  return deployed(deployment);
}
