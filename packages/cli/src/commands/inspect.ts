import type { Concern, Vm } from '@drover/core';
import { formatBytes } from '@drover/core/toolkit';
import { openSource } from '../endpoints.js';
import type { Invocation, Outcome } from '../flags.js';
import { planVmsLines } from '../output/planvms.js';
import { selectVms } from '../selection.js';

export const concernLine = ({ severity, message }: Concern): string => `  ${severity}: ${message}`;

function describe(vm: Vm): string[] {
  const features = [
    vm.firmware === 'unknown' ? 'firmware not stated' : vm.firmware.toUpperCase(),
    vm.secureBoot && 'Secure Boot',
    vm.tpm && 'TPM',
    vm.os.name,
  ];
  return [
    vm.id === vm.name ? vm.name : `${vm.name} (id ${vm.id})`,
    `  ${[`${vm.cpuCount} CPU`, formatBytes(vm.memoryBytes), ...features].filter(Boolean).join(', ')}`,
    ...vm.disks.map(
      ({ id, sizeBytes, bus }) =>
        `  disk ${id}: ${formatBytes(sizeBytes)}${bus === 'unknown' ? '' : ` on ${bus}`}`,
    ),
    ...vm.nics.map(({ id, network = 'no network', mac = 'no MAC' }) => `  NIC ${id}: ${network}, ${mac}`),
    ...vm.concerns.map(concernLine),
  ];
}

export async function inspect(from: string, invocation: Invocation): Promise<Outcome> {
  const { flags, signal, redact } = invocation;
  const query =
    flags.query === undefined ? undefined : (await import('@drover/plan')).parseQuery(flags.query);
  const all = await selectVms(await openSource(from, invocation), flags.vm, { signal });
  const vms = (query?.(all) ?? all).map((vm) => ({ ...vm, concerns: vm.concerns.map(redact.message) }));
  if (flags.output === 'planvms') {
    return { json: vms.map(({ name, id }) => ({ name, id })), lines: planVmsLines(vms) };
  }
  // Scripts can count on these keys being there.
  const json = vms.map((vm) => ({
    ...vm,
    nics: vm.nics.map((nic) => ({ ...nic, network: nic.network ?? null, mac: nic.mac ?? null })),
  }));
  const nothing = all.length > 0 ? `No machine of ${from} fits the query.` : `${from} holds no machines.`;
  return { json, lines: vms.length > 0 ? vms.flatMap(describe) : [nothing] };
}
