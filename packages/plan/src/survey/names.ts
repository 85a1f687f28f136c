import { applyMaps, type Disk, DroverError, type Maps, type TargetNic } from '@drover/core';
import { didYouMean, dnsLabel, toDroverError } from '@drover/core/toolkit';
import { digestOf, type PlanSetup } from '../setup.js';
import { Caseless, parseTemplate, type Template, type TemplateValue } from '../templates/template.js';
import { isMachine, type Machine, type Mover, note, pathOf, problem } from './machine.js';

type Variables = Record<string, TemplateValue>;

export const templateSettings = ['pvcNameTemplate', 'volumeNameTemplate', 'networkNameTemplate'] as const;
type Setting = (typeof templateSettings)[number];

function machineVariables({ name }: PlanSetup, { vm, targetName }: Machine): Variables {
  return { PlanName: name, VmName: vm.name, VmId: vm.id, TargetVmName: dnsLabel(targetName) };
}

function diskVariables({ vm, rootIndex }: Machine, disk: Disk): Variables {
  const { name = '', namespace } = disk.storedAs ?? {};
  return {
    DiskIndex: vm.disks.indexOf(disk),
    RootDiskIndex:
      rootIndex ??
      Math.max(
        vm.disks.findIndex(({ boot }) => boot),
        0,
      ),
    DiskId: disk.id,
    Shared: disk.sharedId !== undefined,
    WinDriveLetter: disk.driveLetter ?? '',
    FileName: namespace ? '' : name,
    SourcePVCName: namespace ? name : '',
    SourcePVCNamespace: namespace ?? '',
    // Forklift has them for EC2, and empty elsewhere.
    VolumeID: '',
    SnapshotID: '',
  };
}

function networkVariables({ targetNetwork = '' }: TargetNic, index: number, namespace: string): Variables {
  const isPod = targetNetwork.toLowerCase() === 'pod';
  const [NetworkName = '', NetworkNamespace = namespace] = isPod
    ? ['', '']
    : targetNetwork.split('/').reverse();
  // Forklift's manuals disagree on the case.
  return {
    NetworkName,
    NetworkNamespace,
    NetworkType: new Caseless(isPod ? 'Pod' : 'Multus'),
    NetworkIndex: index,
  };
}

/** Gives machines the names of their parts. Most share the plan's templates, which are parsed once. */
export class Namer {
  private readonly parsed = new Map<string, Template>();

  constructor(
    private readonly setup: PlanSetup,
    private readonly maps: Maps,
  ) {}

  name(machine: Machine): void {
    const { setup } = this;
    const common = machineVariables(setup, machine);
    const ofDisk = (disk: Disk): Variables => ({ ...common, ...diskVariables(machine, disk) });
    const volumes = this.render(machine, 'pvcNameTemplate', machine.disks, ofDisk);
    if (volumes && machine.settings.pvcNameTemplateUseGenerateName)
      for (const [id, name] of Object.entries(volumes))
        volumes[id] =
          `${name.slice(0, 57).replace(/-+$/, '')}-${digestOf(setup.id, machine.vm.id, id).slice(0, 5)}`;

    const attached = setup.target.sharesVolumes ? machine.borrowed : [];
    const claims = new Map(attached.map(({ disk, from }) => [disk.id, lentName(from, disk)]));
    const all = [...machine.disks, ...attached.map(({ disk }) => disk)];
    const disks = this.render(machine, 'volumeNameTemplate', all, (disk, VolumeIndex) => {
      const usual = `${common.TargetVmName}-disk-${machine.vm.disks.indexOf(disk)}`;
      return { ...ofDisk(disk), VolumeIndex, PVCName: volumes?.[disk.id] ?? claims.get(disk.id) ?? usual };
    });

    const plugged = applyMaps(machine.vm, this.maps, '').nics.filter(
      (nic) => nic.targetNetwork !== 'ignored',
    );
    const nics = this.render(machine, 'networkNameTemplate', plugged, (nic, index) => ({
      ...common,
      ...networkVariables(nic, index, targetNamespaceOf(setup)),
    }));
    machine.names = { ...(volumes && { volumes }), ...(disks && { disks }), ...(nics && { nics }) };
  }

  /** By the parts' ids. `undefined` without a template, or after noting what is wrong with it. */
  private render<Part extends { id: string }>(
    machine: Machine,
    setting: Setting,
    parts: Part[],
    variablesOf: (part: Part, index: number) => Variables,
  ): Record<string, string> | undefined {
    const text = machine.settings[setting];
    if (!text) return undefined;
    const refuse = (why: string): undefined =>
      void note(
        this.setup,
        machine,
        problem('invalid-input', `${setting}: ${why}`),
        pathOf(machine, setting),
      );
    try {
      const template = this.parsed.get(text) ?? parseTemplate(text);
      this.parsed.set(text, template);
      const names = parts.map((part, index) => {
        const variables = variablesOf(part, index);
        // A field that does not exist is a mistake also in a branch that this machine does not take.
        const unknown = template.fields.find((field) => !Object.hasOwn(variables, field));
        if (unknown === undefined) return template.render(variables).trim();
        const known = Object.keys(variables);
        const hint = didYouMean(unknown, known) || ` It has: ${known.join(', ')}.`;
        throw new DroverError('INVALID_INPUT', `it has no field "${unknown}".${hint}`);
      });
      const nameless = parts[names.indexOf('')];
      if (nameless)
        return refuse(
          `it gives ${nameless.id} of ${machine.name} no name. Use a variable that has a value there.`,
        );
      const twice = names.find((name, index) => names.indexOf(name) < index);
      if (twice && !(setting === 'pvcNameTemplate' && machine.settings.pvcNameTemplateUseGenerateName))
        return refuse(`it gives ${machine.name} the name "${twice}" twice. Add an index to it.`);
      return Object.fromEntries(parts.map(({ id }, index) => [id, names[index] ?? '']));
    } catch (error) {
      return refuse(toDroverError(error).message);
    }
  }
}

function lentName(from: Mover, { sharedId = '' }: Disk): string | undefined {
  if (!isMachine(from)) return from.record.sharedDisks?.[sharedId]?.id;
  return from.names.volumes?.[from.lent.find(({ disk }) => disk.sharedId === sharedId)?.disk.id ?? ''];
}

/** Where a Forklift plan says it. */
function targetNamespaceOf({ manifest }: PlanSetup): string {
  return String(Object(manifest?.spec).targetNamespace ?? '');
}
