import { formatBytes } from '@drover/core/toolkit';
import { deployed, morphLines, syncTotals } from '../output/deployment.js';
import { concernLine } from './inspect.js';
import type { Job, JobOutcome } from './job.js';
import { deploy, migrate } from './make-machine.js';

export const verbActions = {
  async check({ name, replica, machine, flags: { inspectGuest }, signal }: Job): Promise<JobOutcome> {
    const report = await replica.check({ deploy: machine, inspectGuest, signal });
    const lines = [`${name}: ${report.ok ? 'ready' : 'not ready'}`, ...report.concerns.map(concernLine)];
    if (report.guest) lines.push(...morphLines('On a clone that is now deleted, adapted', report.guest));
    return { json: report, lines, exitCode: report.ok ? 0 : 1 };
  },

  async sync({ name, replica, ofMigration, schedule, signal }: Job): Promise<JobOutcome> {
    // From now on it is a standing replica, even if this sync does not finish.
    if (await ofMigration?.isOwn()) await ofMigration?.disown({ signal });
    const { last: result, ...repeats } = schedule
      ? await replica.syncRepeatedly({ ...schedule, signal })
      : { last: await replica.sync({ signal }) };
    const totals = syncTotals(result.disks);
    const figures = `read ${formatBytes(totals.bytesRead)}, sent ${formatBytes(totals.bytesSent)}`;
    return {
      json: { ...totals, ...result, ...repeats },
      lines: [`${name}: restore point ${result.restorePoint.id}; ${figures}`],
    };
  },

  async verify({ name, replica, signal }: Job): Promise<JobOutcome> {
    const result = await replica.verify({ signal });
    const details = result.disks
      .filter(({ identical }) => !identical)
      .map(({ id, differingBytes, damagedBytes }) => {
        const damage =
          damagedBytes > 0 ? `, and ${formatBytes(damagedBytes)} of the replica was altered` : '';
        return `  disk ${id}: ${formatBytes(differingBytes)} differ${damage}`;
      });
    const verdict = result.identical ? 'identical' : 'differs from the source; a sync brings it up to date';
    return { json: result, lines: [`${name}: ${verdict}`, ...details], exitCode: result.identical ? 0 : 1 };
  },

  deploy,
  migrate,

  async cutover({ replica, machine, schedule, signal }: Job): Promise<JobOutcome> {
    const { deployments } = await replica.status();
    const deployment = await replica.cutover({ ...machine, warm: schedule, signal });
    return deployed(
      deployment,
      deployments.find(({ vm }) => vm.id === deployment.vm.id),
    );
  },

  async remove({ name, replica, signal }: Job): Promise<JobOutcome> {
    await replica.remove({ signal });
    return { json: {}, lines: [`${name}: replica removed`] };
  },

  async cleanup({ name, replica, released, signal }: Job): Promise<JobOutcome> {
    const before = (await replica.status()).temporaryResources;
    await replica.cleanup({ signal });
    const kept = (await replica.status()).temporaryResources;
    const deleted = released.map(
      ({ id, owner, kind }) => before.find((each) => each.id === id) ?? { id, owner, kind, details: {} },
    );
    return {
      json: { deleted, kept },
      lines: [
        `${name}: deleted ${deleted.length} leftovers`,
        ...kept.map(({ owner, kind, id }) => `  kept for the next run or cleanup: ${owner} ${kind} ${id}`),
      ],
    };
  },
};
