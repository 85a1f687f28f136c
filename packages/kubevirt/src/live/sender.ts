import type { CallContext, JsonObject, LiveOutcome, LiveSource, LiveTransfer } from '@drover/core';
import type { Cluster } from '../api/cluster.js';
import { complaintOf, type Instance, isAlive, type Migration } from '../api/objects.js';
import { createLabelled } from '../resources.js';
import type { SourceSetup } from '../source/setup.js';
import { offerOf, protocol } from './offer.js';
import { imposeLimits, liftLimits, limitsOf } from './policies.js';
import { checkSending, isOver } from './prerequisites.js';

const nameOf = ({ id }: LiveTransfer): string => `drover-${id}`;

async function start(
  { cluster, options }: SourceSetup,
  transfer: LiveTransfer,
  invitation: JsonObject | undefined,
  context: CallContext,
): Promise<void> {
  const { id, vm, hostSelector } = transfer;
  const naming = { id, name: nameOf(transfer) };
  if (!invitation)
    await imposeLimits(
      cluster,
      { id, instance: vm.name, limits: limitsOf(options.live_migration) },
      (content) => createLabelled(cluster, 'policy', naming, { content }, context),
      context,
    );
  const where = invitation
    ? { sendTo: { migrationID: id, connectURL: invitation.address } }
    : { addedNodeSelector: hostSelector };
  await createLabelled(
    cluster,
    'migration',
    naming,
    { content: { spec: { vmiName: vm.name, ...where } } },
    context,
  );
}

/** Whether it is the very instance that was to move. KubeVirt may have started another from the disks that were left. */
const goesOn = ({ run }: LiveTransfer, instance: Instance | undefined): boolean =>
  isAlive(instance) && instance.metadata.uid === run;

/** What the instance shows, once the migration is gone without having told. */
async function outcomeByInstance(
  cluster: Cluster,
  transfer: LiveTransfer,
  { signal }: CallContext,
): Promise<LiveOutcome> {
  const { vm, leaves } = transfer;
  const look = (now: Instance | undefined): LiveOutcome | false => {
    const { migrationState: state, nodeName: host } = now?.status ?? {};
    if (!goesOn(transfer, now)) return { place: 'unknown', reason: 'It no longer runs at the source.' };
    // The state of one that was cancelled before it began is never closed.
    if (state?.startTimestamp && !state.completed && !state.failed) return false;
    if (state?.failed && state.mode === 'PostCopy')
      return { place: 'unknown', reason: 'Its post-copy has failed.' };
    if (!leaves && host !== vm.host) return { place: 'moved', host };
    // An instance that has been sent away lingers for a moment.
    if (leaves && state?.completed && !state.failed && state.sourceNode === host) return { place: 'unknown' };
    return { place: 'stayed', reason: 'The migration was cancelled.', host };
  };
  return cluster.until('instance', vm.name, look, {
    signal,
    explain: () => `${vm.name} is still being moved`,
  });
}

async function outcomeOf(
  cluster: Cluster,
  transfer: LiveTransfer,
  ended: Migration | undefined,
  context: CallContext,
): Promise<LiveOutcome> {
  if (!ended || !isOver(ended)) return outcomeByInstance(cluster, transfer, context);
  const instance = await cluster.find('instance', transfer.vm.name, context);
  const own = instance?.status?.migrationState;
  // The migration gets its copy of the details only after its last phase.
  const state = [own?.migrationUid, own?.sourceState?.migrationUID].includes(ended.metadata.uid)
    ? own
    : ended.status?.migrationState;
  if (ended.status?.phase === 'Succeeded') return { place: 'moved', host: state?.targetNode };
  const reason = `KubeVirt says: ${state?.failureReason?.replace(/\.$/, '') ?? `the migration failed${complaintOf(ended)}`}.`;
  return { place: goesOn(transfer, instance) && state?.mode !== 'PostCopy' ? 'stayed' : 'unknown', reason };
}

/** One whose target has failed this early stays so for ever, even while it is being deleted. */
const isAbandoned = ({ leaves }: LiveTransfer, { metadata, status }: Migration): boolean =>
  leaves && Boolean(metadata.deletionTimestamp) && status?.phase === 'Scheduling';

async function watch(cluster: Cluster, transfer: LiveTransfer, context: CallContext): Promise<LiveOutcome> {
  let told: string | undefined;
  const look = (now: Migration | undefined): { ended?: Migration | undefined } | false => {
    if (!now || isOver(now) || isAbandoned(transfer, now)) return { ended: now };
    const state = complaintOf(now).slice(2, -1);
    if (state && state !== told)
      context.emit({ type: 'notice', severity: 'info', message: `The migration is ${state}.` });
    told = state;
    return false;
  };
  const { ended } = await cluster.until('migration', nameOf(transfer), look, {
    signal: context.signal,
    copiesData: true,
    explain: (last) => `The migration of ${transfer.vm.name} is not over${complaintOf(last)}`,
  });
  return outcomeOf(cluster, transfer, ended, context);
}

/** Deleting a migration is how it is cancelled. KubeVirt keeps it until the attempt has ended, one way or the other. */
async function end(cluster: Cluster, transfer: LiveTransfer, context: CallContext): Promise<LiveOutcome> {
  const found = await cluster.find('migration', nameOf(transfer), context);
  if (found && !isOver(found)) await cluster.beginDeletion('migration', found.metadata, context);
  const outcome = await (found && !isOver(found)
    ? watch(cluster, transfer, context)
    : outcomeOf(cluster, transfer, found, context));
  const left = await cluster.find('migration', nameOf(transfer), context);
  if (left && !isAbandoned(transfer, left)) await cluster.delete('migration', left.metadata, context);
  await liftLimits(
    cluster,
    { id: transfer.id, instance: transfer.vm.name, policy: nameOf(transfer) },
    context,
  );
  return outcome;
}

/** KubeVirt halts only a machine whose run strategy is Always. */
async function retire(cluster: Cluster, { vm }: LiveTransfer, context: CallContext): Promise<void> {
  if ((await cluster.find('machine', vm.name, context))?.metadata.uid !== vm.id) return;
  await cluster.update(
    'machine',
    vm.name,
    ({ spec }) =>
      spec.runStrategy === 'Halted' ? undefined : { spec: { running: null, runStrategy: 'Halted' } },
    context,
  );
}

export const liveSource = (setup: SourceSetup): LiveSource => ({
  protocol,
  runOf: async ({ name }, context) =>
    (await setup.cluster.find('instance', name, context))?.metadata.uid ?? '',
  check: (transfer, context) => checkSending(setup, transfer, context),
  offer: ({ vm }, context) => offerOf(setup, vm.id, context),
  start: (transfer, invitation, context) => start(setup, transfer, invitation, context),
  watch: (transfer, context) => watch(setup.cluster, transfer, context),
  end: (transfer, context) => end(setup.cluster, transfer, context),
  retire: (transfer, context) => retire(setup.cluster, transfer, context),
});
