import { constants, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Concern, TargetCheckRequest, TargetVm } from '@drover/core';
import { concernOf } from '@drover/core/toolkit';
import { freeBytes, isAccessible, missingPrograms, qemu } from './host.js';
import { diskSerial, machineFolders, machineName, parseNetwork } from './machine/hardware.js';
import { nameTaken } from './machine/machine-folder.js';
import { domainTaken, listDomains } from './machine/start-libvirt.js';
import { findUefi, missingUefi } from './machine/uefi.js';
import type { Settings } from './options.js';
import { storageFolder } from './storage/volumes.js';
import { applianceConcerns } from './workbench/build-appliance.js';
import { namespaceConcerns } from './workbench/namespaces.js';
import { workerConcerns } from './worker/boot-worker.js';

const problem = (code: string, message: string): Concern => ({ severity: 'error', code, message });
const warning = (code: string, message: string): Concern => ({ severity: 'warning', code, message });

/** A q35 machine has room for about this many PCI devices of the guest's own, and for six SATA disks. */
const maxPciDevices = 24;
const maxDisks = { virtio: maxPciDevices, scsi: 128, sata: 6 };

async function folderConcerns(folder: string, diskBytes: number): Promise<Concern[]> {
  let existing = folder;
  while (!(await isAccessible(existing))) existing = dirname(existing);
  if (!(await stat(existing)).isDirectory())
    return [
      problem('invalid-input', `${existing} is a file, and the target must be a folder. Name a folder.`),
    ];
  if (!(await isAccessible(existing, constants.W_OK)))
    return [problem('not-writable', `${existing} is not writable. Check its permissions.`)];
  if ((await freeBytes(existing)) >= diskBytes) return [];
  return [
    warning(
      'low-space',
      `${existing} has too little free space for the disks at their full size. Only their data is stored, which may fit.`,
    ),
  ];
}

async function storageConcerns(
  settings: Settings,
  { vm, newDisks, deploy }: TargetCheckRequest,
): Promise<Concern[]> {
  const needed = new Map([[settings.folder, 0]]);
  for (const disk of [...newDisks, ...(deploy ? vm.disks : [])]) {
    const folder = storageFolder(settings, disk);
    needed.set(folder, (needed.get(folder) ?? 0) + disk.sizeBytes);
  }
  return (await Promise.all([...needed].map(([folder, bytes]) => folderConcerns(folder, bytes)))).flat();
}

function hardwareConcerns(bus: Settings['disk_bus'], vm: TargetVm): Concern[] {
  const concerns: Concern[] = [];
  if (
    vm.disks.length > maxDisks[bus] ||
    vm.nics.length + (bus === 'virtio' ? vm.disks.length : 1) > maxPciDevices
  ) {
    const limits = `${maxDisks[bus]} disks on ${bus}, and ${maxPciDevices} NICs and virtio disks in all`;
    concerns.push(
      problem(
        'too-many-devices',
        `${vm.name} has too many devices: the limits are ${limits}. Set disk_bus to scsi.`,
      ),
    );
  }
  for (const { id, sectorBytes, serial } of vm.disks) {
    if (bus === 'sata' && sectorBytes !== 512) {
      concerns.push(
        problem(
          'sector-size',
          `Disk ${id} has sectors of ${sectorBytes} bytes, which SATA cannot show. Set disk_bus to virtio or scsi.`,
        ),
      );
    }
    if (serial && diskSerial(serial) !== serial)
      concerns.push(
        warning('serial-changed', `The serial number of disk ${id} becomes ${diskSerial(serial)}.`),
      );
  }
  for (const { id, targetNetwork, mac } of vm.nics) {
    const network = parseNetwork(targetNetwork);
    const isValid =
      network.type === 'user' ||
      (network.type === 'bridge' ? /^[\w.:-]{1,15}$/ : /^[^\p{Cc}/]+$/u).test(network.name);
    if (!isValid)
      concerns.push(
        problem(
          'invalid-input',
          `"${targetNetwork}" is no network. Map ${id} to a libvirt network, bridge:NAME or user.`,
        ),
      );
    if (Number.parseInt(mac.slice(0, 2), 16) & 1)
      concerns.push(
        problem('invalid-input', `${id} has the multicast address ${mac}. Correct it in the source.`),
      );
  }
  return concerns;
}

async function nameConcerns(settings: Settings, vm: TargetVm): Promise<Concern[]> {
  const name = machineName(vm.name);
  const concerns =
    name === vm.name
      ? []
      : [
          warning(
            'renamed',
            `${JSON.stringify(vm.name)} cannot be a folder's name, so the machine is called "${name}".`,
          ),
        ];
  for (const folder of machineFolders(settings, vm)) {
    if (await isAccessible(folder)) concerns.push(problem('name-taken', nameTaken(folder)));
  }
  return concerns;
}

async function libvirtConcerns(uri: string, vm: TargetVm): Promise<Concern[]> {
  const missing = await missingPrograms(['virsh'], 'start the machine through libvirt');
  if (missing.length > 0) return missing;
  const name = machineName(vm.name);
  return listDomains(uri).then(
    (names) => (names.includes(name) ? [problem('name-taken', domainTaken(name, uri))] : []),
    (error: unknown) => [concernOf(error)],
  );
}

async function launchConcerns(vm: TargetVm): Promise<Concern[]> {
  const concerns = await missingPrograms(vm.tpm ? [qemu, 'swtpm'] : [qemu], 'start the machine');
  if (vm.firmware === 'uefi' && !(await findUefi(vm.secureBoot))) concerns.push(missingUefi);
  if (vm.nics.some(({ targetNetwork }) => parseNetwork(targetNetwork).type === 'network')) {
    const fix = 'Set libvirt_uri, or map its networks to bridge:NAME or user.';
    concerns.push(
      warning(
        'isolated',
        `${vm.name} starts without libvirt, so its NICs on libvirt networks reach nothing. ${fix}`,
      ),
    );
  }
  return concerns;
}

export async function checkTarget(settings: Settings, request: TargetCheckRequest): Promise<Concern[]> {
  const { vm, deploy } = request;
  const concerns = await storageConcerns(settings, request);
  concerns.push(...(await workerConcerns(settings)));
  if (!deploy) return concerns;
  concerns.push(
    ...hardwareConcerns(deploy.emulatedDevices ? 'sata' : settings.disk_bus, vm),
    ...(await nameConcerns(settings, vm)),
  );
  if (deploy.morph && settings.morph_isolation !== 'worker')
    concerns.push(
      ...(await (settings.morph_isolation === 'appliance'
        ? applianceConcerns()
        : namespaceConcerns(settings))),
    );
  if (deploy.morph && settings.morph_isolation !== 'worker' && vm.os.family === 'windows')
    concerns.push(
      ...(await missingPrograms(['lowntfs-3g', 'hivexregedit', 'setfattr'], 'adapt Windows guests')),
    );
  for (const option of ['set_dhcp', 'install_guest_agent', 'serial_console', 'appliance_network'] as const) {
    if (!deploy.morph && settings[option])
      concerns.push(warning('option-has-no-effect', `${option} has no effect without morphing.`));
  }
  if (settings.appliance_network && settings.morph_isolation !== 'appliance')
    concerns.push(warning('option-has-no-effect', 'appliance_network has no effect without the appliance.'));
  if (
    !deploy.morph &&
    !deploy.emulatedDevices &&
    vm.os.family === 'windows' &&
    settings.disk_bus !== 'sata'
  ) {
    const fix = 'If it has none, set disk_bus to sata and nic_model to e1000e.';
    concerns.push(
      warning('needs-virtio', `Windows boots from virtio only with the drivers installed. ${fix}`),
    );
  }
  if (deploy.start)
    concerns.push(
      ...(await (settings.libvirtUri ? libvirtConcerns(settings.libvirtUri, vm) : launchConcerns(vm))),
    );
  if (
    settings.accelerator === 'kvm' &&
    (deploy.morph || deploy.start) &&
    !(await isAccessible('/dev/kvm', constants.R_OK | constants.W_OK))
  ) {
    concerns.push(
      problem(
        'no-kvm',
        'accelerator is kvm, but /dev/kvm cannot be opened. Join the kvm group, or set it to auto.',
      ),
    );
  }
  return concerns;
}
