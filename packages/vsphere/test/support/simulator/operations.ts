import { randomUUID } from 'node:crypto';
import { controllerTypes } from './machine.js';
import { data, fail, refTo, VimFault } from './wire.js';

const time = '2026-01-01T00:00:00Z';

/** A task that shows as running until `end` is called. */
function openTask(sim, vm, descriptionId) {
  const task = sim.add('Task', {
    state: 'running',
    get properties() {
      const info = data('TaskInfo', {
        ...{
          key: task.id,
          task: refTo(task),
          descriptionId,
          state: task.state,
          cancelled: false,
          cancelable: false,
        },
        ...{
          error: task.error?.localized,
          reason: data('TaskReasonSystem'),
          queueTime: time,
          eventChainId: 1,
        },
      });
      return { info };
    },
    end(error) {
      Object.assign(task, { state: error ? 'error' : 'success', error, isForgotten: sim.forgetsTasks });
      if (task.isForgotten) sim.objects.delete(task.id);
    },
  });
  vm.tasks = [
    ...vm.tasks.filter((each, index) => each.state === 'running' || index >= vm.tasks.length - 2),
    task,
  ];
  return task;
}

/** Its work happens some calls later, and fails if another task had the machine. */
export function startTask(sim, vm, descriptionId, work) {
  const isBusy = vm.tasks.some(({ state }) => state === 'running');
  const task = openTask(sim, vm, descriptionId);
  sim.later(() => {
    try {
      if (isBusy) fail('TaskInProgress', 'Another task is already in progress.', { task: refTo(task) });
      sim.beforeTask(descriptionId);
      work();
      vm.changeVersion++;
      task.end();
    } catch (error) {
      if (!(error instanceof VimFault)) throw error;
      task.end(error);
    }
  });
  return refTo(task);
}

export function takeSnapshot(sim, vm, name, isQuiesced = false) {
  if (vm.isTemplate) fail('NotSupported', 'The operation is not supported on the object.');
  const isShared =
    vm.sharedBus !== 'noSharing' || vm.disks.some((disk) => disk.backing.sharing && !disk.isIndependent);
  const hasDirectPath = vm.otherDevices.some(({ backing }) =>
    /PassthroughDeviceBacking/.test(backing?._typeName),
  );
  if (isShared || (hasDirectPath && vm.power === 'poweredOn'))
    fail(
      'SnapshotFault',
      'Virtual machine is configured to use a device that prevents the snapshot operation.',
    );
  vm.startTracking();
  const held = vm.disks.map((disk) => {
    if (disk.isIndependent) return { disk, layer: disk.top, contentId: disk.contentId };
    const [frozen, changeId] = [disk.freeze(), disk.nextChangeId()];
    if (!isQuiesced || !vm.shadowCopyWrite) return { disk, layer: frozen, changeId };
    // Windows goes on writing into the snapshot, through a layer that the running machine never sees.
    const layer = disk.childOf(frozen);
    layer.content.write(vm.shadowCopyWrite, 0);
    return { disk, layer, changeId, isBranch: true };
  });
  const snapshot = sim.add('VirtualMachineSnapshot', {
    ...{ vm, held, isQuiesced },
    get properties() {
      return { config: vm.configWith(held) };
    },
  });
  vm.snapshots.push(Object.defineProperty(snapshot, 'name', { value: name }));
  return snapshot;
}

export function removeSnapshot(sim, { vm, id }) {
  vm.snapshots = vm.snapshots.filter((each) => each.id !== id);
  sim.objects.delete(id);
  if (sim.failsToMerge) vm.needsConsolidation = true;
  else vm.consolidate();
}

export function setPower(vm, power) {
  if (vm.power === power)
    fail('InvalidPowerState', 'The operation is not allowed in the current state.', { existingState: power });
  vm.power = power;
  vm.startTracking();
}

function exportDisks({ sim, session }, vm, held) {
  sim.require('VApp.Export');
  if (vm.tasks.some(({ state }) => state === 'running')) fail('InvalidState', 'The method is disabled.');
  const types = held.map(({ disk }) => disk.controller).sort();
  // In another order than the machine's, and counted among their type.
  const files = held.toReversed().map((each, index) => {
    const { controller, unit } = each.disk;
    const count = [...new Set(types)]
      .filter((key) => controllerTypes[key] === controllerTypes[controller])
      .indexOf(controller);
    return {
      ...each,
      key: `/${vm.id}/${controllerTypes[controller]}${count}:${unit}`,
      path: `/nfc/${randomUUID()}/disk-${index}.vmdk`,
    };
  });
  const task = openTask(sim, vm, 'VirtualMachine.ExportVmLRO');
  const lease = sim.add('HttpNfcLease', {
    ...{ session, files, state: 'initializing', idleSeconds: 0 },
    end(state) {
      lease.state = state;
      task.end();
    },
    get properties() {
      const deviceUrl = files.map(({ key, path }) =>
        data('HttpNfcLeaseDeviceUrl', {
          key,
          importKey: key,
          url: sim.nfcOrigin + path,
          sslThumbprint: sim.nfcThumbprint,
          sslCertificate: sim.nfcCertificate,
          disk: true,
        }),
      );
      const fields = {
        lease: refTo(lease),
        entity: refTo(vm),
        deviceUrl,
        totalDiskCapacityInKB: 1,
        leaseTimeout: sim.leaseSeconds,
      };
      return {
        state: data('HttpNfcLeaseState', { _value: lease.state }),
        info: lease.state === 'ready' ? data('HttpNfcLeaseInfo', fields) : undefined,
      };
    },
  });
  sim.later(() => {
    if (lease.state === 'initializing') lease.state = 'ready';
  });
  return refTo(lease);
}

const whileHeld = (lease) => (/^(ready|initializing)$/.test(lease.state) ? lease : fail('InvalidState'));

function queryChanges({ sim, target: vm, request }) {
  sim.require('VirtualMachine.Provisioning.DiskRandomRead');
  const held = sim
    .find(request.text('snapshot'))
    .held.find(({ disk }) => disk.key === Number(request.text('deviceKey')));
  const [since, startOffset, { sizeBytes }] = [
    request.text('changeId'),
    Number(request.text('startOffset')),
    held.layer.content,
  ];
  if (!(startOffset >= 0 && startOffset < sizeBytes))
    fail('InvalidArgument', 'A specified parameter was not correct: startOffset');
  if (!held.changeId || (since !== '*' && !since.startsWith(`${held.disk.tracking?.history}/`)))
    fail('FileFault', 'Error caused by file', { file: vm.fileName(held.disk, held.layer) });
  const rest = held.disk.changedBlocks(since, held).filter(({ start }) => start >= startOffset);
  const length = (rest[sim.areasPerPage]?.start ?? sizeBytes) - startOffset;
  const changedArea = rest.slice(0, sim.areasPerPage).map((area) => data('DiskChangeExtent', area));
  return data('DiskChangeInfo', { startOffset, length, changedArea });
}

export const machineMethods = {
  QueryChangedDiskAreas: queryChanges,
  CreateSnapshot_Task({ sim, target: vm, request }) {
    sim.require('VirtualMachine.State.CreateSnapshot');
    const isQuiesced = request.text('quiesce') === 'true' && vm.hasTools && vm.power === 'poweredOn';
    return startTask(sim, vm, 'VirtualMachine.createSnapshot', () => {
      if (isQuiesced && vm.failsToQuiesce)
        fail('ApplicationQuiesceFault', 'An error occurred while quiescing the virtual machine.');
      takeSnapshot(sim, vm, request.text('name'), isQuiesced);
    });
  },
  RemoveSnapshot_Task({ sim, target }) {
    sim.require('VirtualMachine.State.RemoveSnapshot');
    return startTask(sim, target.vm, 'vm.Snapshot.remove', () => removeSnapshot(sim, target));
  },
  ConsolidateVMDisks_Task: ({ sim, target: vm }) =>
    startTask(sim, vm, 'VirtualMachine.consolidateDisks', () =>
      sim.failsToMerge === 'always'
        ? fail('FileLocked', 'Unable to access file since it is locked', { file: '' })
        : vm.consolidate(),
    ),
  ReconfigVM_Task({ sim, target: vm, request }) {
    sim.require('VirtualMachine.Config.ChangeTracking');
    return startTask(sim, vm, 'VirtualMachine.reconfigure', () => {
      vm.asksForTracking = request.text('spec.changeTrackingEnabled') === 'true';
      for (const each of request.first('spec').all('extraConfig'))
        vm.extraConfig[each.text('key')] = each.text('value');
    });
  },
  PowerOnVM_Task: ({ sim, target: vm }) =>
    startTask(sim, vm, 'VirtualMachine.powerOn', () => setPower(vm, 'poweredOn')),
  PowerOffVM_Task: ({ sim, target: vm }) =>
    startTask(sim, vm, 'VirtualMachine.powerOff', () => setPower(vm, 'poweredOff')),
  ShutdownGuest({ sim, target: vm }) {
    if (!vm.hasTools)
      fail('ToolsUnavailable', 'Cannot complete operation because VMware Tools is not running.');
    if (vm.slowShutdown?.hear()) return;
    if (!vm.ignoresShutdown) sim.later(() => vm.onShutdown().then(() => setPower(vm, 'poweredOff')));
  },
  ExportVm(call) {
    const { target: vm } = call;
    if (vm.power !== 'poweredOff')
      fail('InvalidPowerState', 'The machine must be off.', { existingState: vm.power });
    return exportDisks(
      call,
      vm,
      vm.disks.map((disk) => ({ disk, layer: disk.top })),
    );
  },
  ExportSnapshot: (call) =>
    exportDisks(
      call,
      call.target.vm,
      call.target.held.filter(({ disk }) => !disk.isIndependent),
    ),
  HttpNfcLeaseProgress({ target }) {
    whileHeld(target).idleSeconds = 0;
  },
  HttpNfcLeaseComplete: ({ target }) => whileHeld(target).end('done'),
  HttpNfcLeaseAbort: ({ target }) => whileHeld(target).end('error'),
};
