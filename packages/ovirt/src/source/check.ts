import type { CheckContext, Concern, Vm } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { Findings, passthroughConcern } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import { idOf } from '../api/xml.js';
import { isDrovers, openBackups } from '../resources/backups.js';
import { backupObstacle, isTracked, type SourceSetup } from './capture.js';
import { Inventory } from './inventory.js';

/** Nothing shows whether their run has ended, so they are named and never deleted. */
function checkLeftovers(vm: Vm, kind: 'snapshot' | 'backup', things: XmlElement[], findings: Findings): void {
  const ids = things.filter(isDrovers).map((each) => idOf(each));
  if (ids.length === 0) return;
  const remedy = kind === 'snapshot' ? 'delete' : 'finalize';
  findings.add(
    'warning',
    'leftovers',
    `Drover made the ${kind} ${ids.join(', ')} of ${vm.name}. Unless a sync is under way, run cleanup, and ${remedy} in oVirt what it leaves.`,
  );
}

async function checkMachine(
  { engine, options }: SourceSetup,
  vm: Vm,
  findings: Findings,
  context: CheckContext,
): Promise<void> {
  const { replica_export_mechanism: mechanism = 'auto' } = options;
  const machine = await new Inventory(engine, options, context).get(vm.id);
  const slow = vm.powerState === 'stopped' ? 'info' : 'warning';
  const obstacle = mechanism === 'snapshot' ? undefined : await backupObstacle(engine, machine, context);
  if (obstacle && mechanism === 'backup')
    findings.add(
      'error',
      'unsupported',
      `${vm.name} can have no backup, since ${obstacle}. Set replica_export_mechanism to auto.`,
    );
  else if (obstacle)
    findings.add(slow, 'no-change-tracking', `Every sync of ${vm.name} reads everything, since ${obstacle}.`);
  else if (mechanism !== 'snapshot')
    for (const { id, name = id } of vm.disks.filter((disk) => !isTracked(machine.disks.get(disk.id))))
      findings.add(
        slow,
        'no-change-tracking',
        `Every sync reads all of the disk ${name}. Enable incremental backup on it, which needs qcow2.`,
      );

  const snapshots = await engine.list(urlPath`/vms/${vm.id}/snapshots`, context);
  if (snapshots.some((snapshot) => snapshot.text('snapshot_status') === 'in_preview'))
    findings.add('error', 'machine-state', `${vm.name} previews a snapshot. Commit or undo that.`);
  checkLeftovers(vm, 'snapshot', snapshots, findings);
  checkLeftovers(vm, 'backup', await openBackups(engine, vm.id, context), findings);
  const devices = await engine.list(urlPath`/vms/${vm.id}/hostdevices`, context);
  if (devices.length > 0 && !vm.concerns.some(({ code }) => code === 'passthrough-device'))
    findings.concerns.push(passthroughConcern(vm.name));
}

export async function checkSource(setup: SourceSetup, vm: Vm, context: CheckContext): Promise<Concern[]> {
  const findings = new Findings();
  await findings.attempt(checkMachine(setup, vm, findings, context));
  return findings.concerns;
}
