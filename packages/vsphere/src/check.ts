import type { CallOptions, CheckContext, Concern, Vm } from '@drover/core';
import { Findings } from '@drover/core/toolkit';
import { element } from '@drover/core/xml';
import { isTrue, type Ref, unlessFault, writeRef } from './api/soap.js';
import type { Session, Vim } from './api/vim.js';
import { labelOf } from './inventory/disks.js';
import { findMachine } from './inventory/find.js';
import { keepingDisks, type Machine } from './inventory/machine.js';
import type { Setup } from './setup.js';
import { canTrustTracking } from './snapshots/capture.js';
import { noToolsToQuiesce } from './snapshots/lifecycle.js';
import { unreliableVersion, untrackedDisks } from './snapshots/tracking.js';
import { chooseMethod, type Method } from './transfer/choose-method.js';
import { checkVddk } from './transfer/vddk.js';

/** A privilege, what it is needed for, and whether a sync can do without. */
type Need = [privilege: string, purpose: string, severity: Concern['severity']];

const readDisks = 'VirtualMachine.Provisioning.DiskRandomRead';
const methodPrivileges: Record<Method, string[]> = {
  vddk: [readDisks, 'VirtualMachine.Provisioning.GetVmFiles'],
  datastore: [],
  nfc: ['VApp.Export'],
};

function needsOf(
  machine: Machine,
  method: Method,
  { willEnable, shutsDown }: { willEnable: boolean; shutsDown?: boolean },
): Need[] {
  const isOn = machine.vm.powerState !== 'stopped';
  const needs = (
    applies: boolean,
    privileges: string[],
    purpose: string,
    severity: Need[2] = 'error',
  ): Need[] => (applies ? privileges.map((privilege) => [privilege, purpose, severity]) : []);
  return [
    ...needs(true, methodPrivileges[method], 'read its disks'),
    ...needs(
      machine.disks.some(({ isEncrypted }) => isEncrypted),
      ['Cryptographer.Access'],
      'decrypt its disks',
    ),
    ...needs(
      isOn && !shutsDown,
      ['VirtualMachine.State.CreateSnapshot', 'VirtualMachine.State.RemoveSnapshot'],
      'read it while it runs',
    ),
    ...needs(
      willEnable,
      ['VirtualMachine.Config.ChangeTracking', 'VirtualMachine.Config.AdvancedConfig'],
      'turn on tracking',
    ),
    ...needs(
      method !== 'vddk' && (willEnable || machine.asksForTracking),
      [readDisks],
      'list what has changed',
      'warning',
    ),
    ...needs(
      isOn,
      ['VirtualMachine.Interact.PowerOff', 'VirtualMachine.Interact.PowerOn'],
      'cut over',
      shutsDown ? 'error' : 'warning',
    ),
  ];
}

async function checkPrivileges(
  vim: Vim,
  { ref, name }: { ref: Ref; name: string },
  needs: Need[],
  findings: Findings,
  options: CallOptions,
): Promise<void> {
  if (needs.length === 0) return;
  const parameters = ({ key }: Session) => [
    writeRef('entity', ref),
    element('sessionId', {}, key),
    ...needs.map(([privilege]) => element('privId', {}, privilege)),
  ];
  const call = vim.call('HasPrivilegeOnEntity', 'authorizationManager', parameters, options);
  const granted = await unlessFault(call, 'MethodNotFound', 'NotSupported', 'NotImplemented');
  if (!granted)
    findings.add('info', 'privileges-unknown', 'This server does not tell which privileges the account has.');
  for (const [index, [privilege, purpose, severity]] of needs.entries())
    if (granted && !isTrue(granted[index]?.content))
      findings.add(
        severity,
        'permission-denied',
        `The account lacks ${privilege} on ${name}, which it needs to ${purpose}.`,
      );
}

/** Says whether tracking is about to be turned on. */
async function checkTracking(
  { vim, options }: Setup,
  machine: Machine,
  findings: Findings,
  call: CallOptions,
): Promise<boolean> {
  const { name, powerState } = machine.vm;
  const note = (cause: string, fix: string): void =>
    findings.add(
      powerState === 'stopped' ? 'info' : 'warning',
      'no-change-tracking',
      `${cause}, so every sync reads everything. ${fix}`,
    );
  if (!canTrustTracking(machine)) {
    note(`Changed block tracking is not trusted while ${name} has snapshots`, 'Delete them.');
    return false;
  }
  const version = await unreliableVersion(vim, machine, call);
  if (version)
    note(`Changed block tracking can miss writes on ESXi ${version}`, `Move ${name} to ESXi 6.5 or later.`);
  const untracked = await untrackedDisks(vim, machine, call);
  if (untracked.length === 0) return false;
  if (!options.automatically_enable_cbt)
    note(
      `Changed block tracking is off for ${untracked.map(labelOf).join(' and ')} of ${name}`,
      'Set automatically_enable_cbt.',
    );
  return options.automatically_enable_cbt === true;
}

function checkTools(
  { options }: Setup,
  { vm, hasRunningTools }: Machine,
  findings: Findings,
  { shutsDown }: CheckContext,
): void {
  if (vm.powerState !== 'running' || hasRunningTools) return;
  if (options.quiesce === 'required' && !shutsDown)
    findings.add('error', 'no-tools', noToolsToQuiesce(vm.name));
  const atCutover = options.force_power_off
    ? 'A cutover cuts its power.'
    : 'A cutover cannot stop it, unless force_power_off is set.';
  findings.add(
    'warning',
    'no-tools',
    `VMware Tools does not run in ${vm.name}, so its snapshots are as after a crash. ${atCutover}`,
  );
}

/** Nothing shows whether their run has ended, so they are named and never deleted. */
function checkLeftovers({ vm, snapshots }: Machine, findings: Findings): void {
  const names = snapshots.map(({ name }) => name).filter((name) => /^drover:[0-9a-f-]{36}$/.test(name));
  if (names.length === 0) return;
  findings.add(
    'warning',
    'leftovers',
    `Drover made the snapshot ${names.join(', ')} of ${vm.name}, which grows as the guest writes. ` +
      'Unless a sync is under way, run cleanup, and delete in vSphere what it leaves.',
  );
}

function checkOptions({ options, vim }: Setup, method: Method, findings: Findings): void {
  for (const option of [
    'vddk_libdir',
    'vddk_transports',
    'vddk_compression',
    'vddk_config',
    'nbdkit_path',
  ] as const)
    if (options[option] && method !== 'vddk') findings.noEffect(option, 'since VDDK is not used');
  if (options.connections_per_disk && method !== 'datastore')
    findings.noEffect('connections_per_disk', 'unless disks are read from their datastores');
  for (const key of ['cacert', 'allow_untrusted'] as const)
    if (vim.connection.thumbprint && vim.connection[key])
      findings.noEffect(key, 'on the server that thumbprint is for');
}

async function checkMachine(setup: Setup, vm: Vm, findings: Findings, context: CheckContext): Promise<void> {
  const { vim, options } = setup;
  const machine = keepingDisks(await findMachine(vim, vm.id, context), (id) =>
    vm.disks.some((each) => each.id === id),
  );
  checkTools(setup, machine, findings, context);
  checkLeftovers(machine, findings);
  const whenRead: Machine = context.shutsDown
    ? { ...machine, vm: { ...machine.vm, powerState: 'stopped' } }
    : machine;
  const method = chooseMethod(options, whenRead, findings);
  if (!method) return;
  checkOptions(setup, method, findings);
  if (method === 'vddk') await checkVddk(setup, findings, context);
  const willEnable = method !== 'nfc' && (await checkTracking(setup, whenRead, findings, context));
  await checkPrivileges(
    vim,
    { ref: machine.ref, name: vm.name },
    needsOf(machine, method, { willEnable, shutsDown: context.shutsDown }),
    findings,
    context,
  );
  const needs = ['Datastore.Browse', 'Datastore.FileManagement'].map(
    (each): Need => [each, 'read disks', 'error'],
  );
  for (const datastore of new Set(machine.disks.map((disk) => disk.datastore)))
    if (datastore && method === 'datastore') await checkPrivileges(vim, datastore, needs, findings, context);
}

export async function checkSource(setup: Setup, vm: Vm, context: CheckContext): Promise<Concern[]> {
  const findings = new Findings();
  await findings.attempt(checkMachine(setup, vm, findings, context));
  return findings.concerns;
}
