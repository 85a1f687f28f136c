import { type Deployment, DroverError, type ExportProvider, type SourceSnapshot } from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { digestOf, type Receipt } from '../receipts.js';
import type { Job } from './job.js';

/** The receipt of a machine that has been made. */
export type Made = Receipt & { deployment: Deployment };

/** A source that neither runs nor makes anything, as with files, describes the same content with the same snapshot. */
export const fingerprintOf = (source: ExportProvider, { details }: SourceSnapshot): string | undefined =>
  source.power || source.deleteResource ? undefined : digestOf(details);

export function receiptFor({ vm, machine, flags }: Job, requestId: string): Receipt {
  const terms = digestOf([machine.morph !== false, flags.excludeDisk?.toSorted() ?? []]);
  return { vm, name: machine.name, isNamed: flags.name !== undefined, requestId, terms };
}

/** Tells why the machine that is there will not do. */
export const refuse = ({ deployment: { vm, createdAt } }: Made, why: string): DroverError =>
  new DroverError(
    'ALREADY_EXISTS',
    `An earlier run created ${vm.name} at ${createdAt}, but ${why}. Delete it to have it made again, or leave it out with --vm.`,
  );

async function stillExists(job: Job, made: Made, isMigrating: boolean): Promise<boolean> {
  const { target, replica, machine, signal } = job;
  if (target.powerStateOf)
    return (await target.powerStateOf(made.deployment.vm, { signal, emit: () => undefined })) !== undefined;
  const { concerns } = await replica.check({ deploy: machine, signal });
  if (!concerns.some(({ code }) => code === 'name-taken')) return false;
  const doubt = `${target.name} cannot tell whether the machine of that name is still the same one`;
  // Release 1.0 finishes such a migration, and without that its replica would stay for ever.
  if (!isMigrating) throw refuse(made, doubt);
  job.note(`${doubt}.`, 'warning');
  return true;
}

/**
 * The machine that an unfinished command has made for this job, unless it is gone.
 *
 * @throws `ALREADY_EXISTS` if it was made with other flags.
 */
export async function findEarlierMachine(job: Job, verb: 'migrate' | 'deploy'): Promise<Made | undefined> {
  const { vm, machine, replica, ofMigration, receipts } = job;
  const receipt = await receipts.find({ vm, name: machine.name });
  const { deployments, restorePoints } = await replica.status();
  const isMigrating = verb === 'migrate' && deployments.length > 0 && (await ofMigration?.isOwn()) === true;
  const stored = deployments.findLast(({ requestId, requestedName }) =>
    receipt ? requestId === receipt.requestId : isMigrating && requestedName === machine.name,
  );
  const deployment = stored ?? receipt?.deployment;
  if (!deployment) return undefined;
  const takenAt = receipt?.takenAt ?? restorePoints.find(({ id }) => id === deployment.restorePoint)?.takenAt;
  const wanted = receiptFor(job, deployment.requestId ?? '');
  const made = { ...wanted, ...receipt, takenAt, deployment };
  if (!(await stillExists(job, made, isMigrating))) {
    await receipts.drop([made]);
    job.note(`${deployment.vm.name}, which an earlier run created, is gone.`);
    return undefined;
  }
  if (made.terms !== wanted.terms) throw refuse(made, 'with another choice of --no-morph or --exclude-disk');
  return made;
}

/** `undefined` if there is no telling. */
async function hasSourceChanged(job: Job, { fingerprint, takenAt }: Made): Promise<boolean | undefined> {
  const { source, replica, flags, signal } = job;
  const vm = await source.getVm(job.vm, { signal });
  if (fingerprint) {
    const { excludeDisk: excludedDisks } = flags;
    const request = {
      vm: { ...vm, disks: vm.disks.filter(({ id }) => !excludedDisks?.includes(id)) },
      excludedDisks,
    };
    const snapshot = await closing(standaloneContext(source, { signal }), (context) =>
      source.createSnapshot(request, context),
    );
    return fingerprintOf(source, snapshot) !== fingerprint;
  }
  if (vm.powerState === 'running') return true;
  const newest = (await replica.status()).restorePoints.at(-1);
  return newest && newest.takenAt === takenAt ? !(await replica.verify({ signal })).identical : undefined;
}

/**
 * Makes sure that an earlier machine is not taken for a copy of what the source holds now.
 *
 * @throws `ALREADY_EXISTS` if a source that was off has changed since.
 */
export async function requireSameSource(job: Job, made: Made): Promise<void> {
  const { takenAt = made.deployment.createdAt, deployment } = made;
  const hasChanged = deployment.pointInTime ? undefined : await hasSourceChanged(job, made);
  if (hasChanged) throw refuse(made, 'its source has changed since');
  if (hasChanged === undefined)
    job.note(`Whatever the source wrote after ${takenAt} is not in ${deployment.vm.name}.`, 'warning');
}
