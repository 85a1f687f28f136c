// Usage: run-plan.mjs COUNT STATE_FOLDER. Migrates that many small machines between two platforms in memory.
import { deepStrictEqual, ok } from 'node:assert';
import { fileStore } from '@drover/core';
import { createPlan } from '@drover/plan';
import { MemoryDisk, MemoryPlatform } from '@drover/testkit';

const [count, folder] = [Number(process.argv[2]), process.argv[3]];
const [from, to] = [new MemoryPlatform(), new MemoryPlatform()];
const limits = { vms: 20, disks: 30, vmsPerHost: 4 };
const machines = Array.from({ length: count }, (_, index) => {
  const disks = Array.from({ length: 1 + (index % 2) }, (_, disk) =>
    MemoryDisk.from(Buffer.alloc(4096, `${index}/${disk} `)),
  );
  const mac = `52:54:00${index.toString(16).padStart(6, '0').replace(/../g, ':$&')}`;
  const nics = [{ id: 'nic0', network: 'lan', mac, connected: true, addresses: [] }];
  return from.addMachine(`vm${index}`, disks, { host: `host${index % 7}`, nics });
});
const byName = new Map(machines.map((machine) => [machine.vm.name, machine]));

const busy = new Set();
const most = { vms: 0, disks: 0, vmsPerHost: 0 };
function onEvent({ type, phase, vm }) {
  const machine = byName.get(vm);
  if (type === 'vm-phase' && phase === 'cleaning-up') busy.delete(machine);
  if (type !== 'vm-phase' || phase !== 'cutting-over') return;
  const all = [...busy.add(machine)];
  const now = {
    vms: all.length,
    disks: all.flatMap(({ disks }) => disks).length,
    vmsPerHost: all.filter((each) => each.vm.host === machine.vm.host).length,
  };
  for (const key of Object.keys(most)) most[key] = Math.max(most[key], now[key]);
}

const report = await createPlan({
  ...{ name: 'bench', source: from.source(), target: to.target(), store: fileStore(folder), limits, onEvent },
  vms: machines.map(({ vm: { name } }, index) => ({
    name,
    dependsOn: index % 10 === 9 ? [`vm${index - 1}`] : [],
  })),
  maps: { network_map: { lan: 'pod' } },
  pvcNameTemplate: '{{.TargetVmName}}-{{.DiskIndex}}',
  skipGuestConversion: true,
}).run();

deepStrictEqual(report.vms.filter(({ verification }) => verification !== 'identical').slice(0, 3), []);
deepStrictEqual([report.ok, to.machines.size], [true, count]);
for (const { vm, disks } of to.machines.values())
  for (const [index, disk] of disks.entries())
    deepStrictEqual(disk.differences(byName.get(vm.name).disks[index]), []);
for (const key of Object.keys(most))
  ok(most[key] <= limits[key], `${most[key]} is over the limit of ${key}.`);
console.log(JSON.stringify(most));
