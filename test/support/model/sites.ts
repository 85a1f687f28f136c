import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { openImage } from '@drover/formats';
import { qemuTarget } from '@drover/qemu';
import { MemoryPlatform } from '@drover/testkit';

const readAll = (opened) =>
  closing(opened, async (reader) => {
    const data = Buffer.from(new SharedArrayBuffer(reader.sizeBytes));
    await reader.read(data, 0);
    return data;
  });

/** A target whose stamps show every write, or, with `marksOnly`, one that can only store a mark, as most clouds can. */
function memorySite(marksOnly: boolean) {
  const platform = new MemoryPlatform();
  const target = platform.target();
  const marks = new Map();
  const marking = {
    markVolume: async ({ id }, mark) => void marks.set(id, mark),
    stampOf: async ({ id }) => ({ stamp: marks.get(id) ?? '' }),
  };
  return {
    seesWrites: !marksOnly,
    target: marksOnly ? { ...target, ...marking } : target,
    readMachine: async ({ id }) => platform.machines.get(id)?.disks.map((disk) => disk.read()),
    readSnapshot: async ({ id }) => readAll(await (await target.connect()).openReader(id)),
    deleteMachine: async (vm) => platform.deleteMachine(vm),
    leftovers: async (machines) => {
      for (const vm of machines) platform.deleteMachine(vm);
      return platform.inventory();
    },
    close: async () => undefined,
  };
}

/** The real folder target, with real layers. Only its machines' power is make-believe. */
async function folderSite() {
  const path = await mkdtemp(join(tmpdir(), 'drover-model-'));
  const real = qemuTarget({ connection: { path } });
  const running = new Set();
  const target = {
    ...real,
    check: (request, context) =>
      real.check({ ...request, deploy: request.deploy && { ...request.deploy, start: false } }, context),
    startVm: async ({ id }) => void running.add(id),
    stopVm: async ({ id }) => void running.delete(id),
    powerStateOf: async (vm, context) =>
      (await real.powerStateOf(vm, context)) && (running.has(vm.id) ? 'running' : 'stopped'),
  };
  const deleteMachine = ({ details }) => rm(details.folder, { recursive: true });
  return {
    seesWrites: true,
    target,
    async readMachine(vm) {
      if (!(await real.powerStateOf(vm))) return undefined;
      return Promise.all(vm.details.disks.map(async (disk) => readAll(await openImage(disk.path))));
    },
    async readSnapshot(snapshot, vm, disk) {
      const context = standaloneContext(real);
      const { id } = await real.cloneSnapshot({ vm, disk, snapshot }, context);
      return readAll(await openImage(id, { format: 'qcow2' })).finally(() => context.close());
    },
    deleteMachine,
    async leftovers(machines) {
      for (const vm of machines) await deleteMachine(vm);
      const names = await readdir(path, { recursive: true });
      return names.filter((name) => !['.drover', join('.drover', 'disks')].includes(name));
    },
    close: () => rm(path, { recursive: true }),
  };
}

export const openSite = (kind: 'stamps' | 'marks' | 'folder') =>
  kind === 'folder' ? folderSite() : memorySite(kind === 'marks');
