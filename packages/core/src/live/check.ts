import { randomUUID } from 'node:crypto';
import type { LiveRequest, LiveTransfer } from '../contracts/live.js';
import type { CallContext } from '../contracts/provider.js';
import { applyMaps, unusedMappings } from '../model/apply-maps.js';
import type { Concern } from '../model/concern.js';
import { Findings } from '../toolkit/findings.js';
import type { LiveSetup } from './options.js';

export async function newTransfer(setup: LiveSetup, context: CallContext): Promise<LiveTransfer> {
  const vm = await setup.source.getVm(setup.vm, context);
  const run = await setup.sender.runOf(vm, context);
  return { id: randomUUID(), vm, run, leaves: setup.target !== undefined, hostSelector: setup.hostSelector };
}

const mapsOf = ({ target, maps }: LiveSetup) => ({ ...target?.maps, ...maps });

export async function requestOf(
  setup: LiveSetup,
  transfer: LiveTransfer,
  context: CallContext,
): Promise<LiveRequest> {
  const offer = await setup.sender.offer(transfer, context);
  return { transfer, vm: applyMaps(transfer.vm, mapsOf(setup), setup.id), offer };
}

/** The machine's own concerns are about copying its disks, and do not count here. */
export async function liveConcerns(
  setup: LiveSetup,
  transfer: LiveTransfer,
  context: CallContext,
): Promise<Concern[]> {
  const { sender, receiver } = setup;
  const { vm } = transfer;
  const findings = new Findings();
  if (vm.powerState === 'stopped' || vm.powerState === 'unknown') {
    findings.add('error', 'not-running', `${vm.name} does not run. Start it, or migrate it cold.`);
    return findings.concerns;
  }
  const atSource = await findings.attempt(sender.check(transfer, context));
  const request = receiver && (await findings.attempt(requestOf(setup, transfer, context)));
  const atTarget = request && (await findings.attempt(receiver.check(request, context)));
  return [
    ...(atSource ?? []),
    ...findings.concerns,
    ...unusedMappings(vm, mapsOf(setup)),
    ...(atTarget ?? []),
  ];
}
