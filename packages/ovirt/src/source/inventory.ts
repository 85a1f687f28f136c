import {
  type CallOptions,
  type Concern,
  type CpuModel,
  DroverError,
  type GuestOs,
  type Vm,
} from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { findVm, osFamilyOf, passthroughConcern, suspendedConcern, tpmConcern } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import { Directory } from '../api/directory.js';
import type { Engine } from '../api/engine.js';
import { powerStateOf } from '../api/power.js';
import { idOf, isSet, type Named, named, numberAt } from '../api/xml.js';
import { diskConcerns, pluggedAttachments, readDisk, readNics } from './devices.js';
import type { OvirtSourceOptions } from './options.js';

/** A machine with what only oVirt says of it. */
export interface Machine {
  vm: Vm;
  xml: XmlElement;
  cluster: Named | undefined;
  /** By id. */
  disks: Map<string, XmlElement>;
}

const follow = 'disk_attachments.disk,nics';
const uuid = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

function osOf(vm: XmlElement): GuestOs {
  const reported = vm.first('guest_operating_system');
  const words = (...paths: string[]): string => paths.flatMap((path) => reported?.text(path) ?? []).join(' ');
  const families = [words('family'), vm.text('os.type') ?? ''].map(osFamilyOf);
  return {
    family: families.find((family) => family !== 'unknown') ?? 'unknown',
    name: words('distribution', 'version.full_version') || vm.text('os.type'),
  };
}

/** As the engine writes one: `Westmere,+pcid,-aes`. The host's own is no model that could be kept. */
function cpuModelOf(text: string | undefined): CpuModel | undefined {
  const [name = '', ...flags] = (text ?? '').split(',').map((part) => part.trim());
  if (!/^\w[\w.-]*$/.test(name) || /^host/i.test(name)) return undefined;
  return {
    name,
    flags: flags.filter((flag) => /^[+-]?\w[\w.-]*$/.test(flag)).map((flag) => flag.replace(/^(?=\w)/, '+')),
  };
}

function machineConcerns(xml: XmlElement, { name, tpm, powerState, nics }: Vm): Concern[] {
  const concerns = diskConcerns(xml);
  const add = (severity: Concern['severity'], code: string, message: string): unknown =>
    concerns.push({ severity, code, message });
  const architecture = xml.text('cpu.architecture') ?? 'x86_64';
  if (powerState === 'unknown')
    add(
      'error',
      'machine-state',
      `${name} is in the state ${xml.text('status')}. Wait until it is up or down.`,
    );
  if (!/^(x86_64|undefined)$/.test(architecture))
    add('warning', 'architecture', `${name} is for ${architecture}, and boots on nothing else.`);
  if (isSet(xml, 'stateless'))
    add(
      'warning',
      'stateless',
      `${name} is stateless, so a cutover discards what it has written since it started.`,
    );
  if (nics.some(({ model }) => model === 'pci_passthrough')) concerns.push(passthroughConcern(name));
  if (tpm) concerns.push(tpmConcern(name));
  if (powerState === 'suspended') concerns.push(suspendedConcern(name));
  return concerns;
}

/** Describes machines, for the length of one call. */
export class Inventory {
  private readonly directory: Directory;
  private readonly cpuLists = new Map<string, Promise<XmlElement | undefined>>();

  constructor(
    private readonly engine: Engine,
    private readonly options: OvirtSourceOptions,
    private readonly call: CallOptions,
  ) {
    this.directory = new Directory(engine, call);
  }

  async *list(): AsyncGenerator<Vm> {
    for await (const page of this.engine.pages('/vms', { ...this.call, query: { follow } }))
      for (const xml of page) yield (await this.describe(xml)).vm;
  }

  /** Names are unique only within a data center. */
  async get(idOrName: string): Promise<Machine> {
    const { engine } = this;
    const call = { signal: this.call.signal, query: { follow } };
    const byId = uuid.test(idOrName) ? await engine.find(urlPath`/vms/${idOrName}`, call) : undefined;
    if (byId) return this.describe(byId);
    const candidates = await engine.search('/vms', 'name', idOrName, call);
    if (candidates.length > 0)
      return this.describe(findVm(candidates.map(named), idOrName, engine.connection.url).xml);
    throw new DroverError(
      'NOT_FOUND',
      `${engine.connection.url} has no machine "${idOrName}". Check its name and its letter case.`,
    );
  }

  /** A cluster names its processor for people, and only an engine setting says which model that is. */
  private async clusterCpu(cluster: Named | undefined): Promise<CpuModel | undefined> {
    const version = `${numberAt(cluster?.xml, 'version.major')}.${numberAt(cluster?.xml, 'version.minor')}`;
    const list =
      this.cpuLists.get(version) ??
      unlessRefused(
        this.engine.get('/options/ServerCPUList', { signal: this.call.signal, query: { version } }),
        404,
      );
    this.cpuLists.set(version, list);
    const entries = (await list)?.text('values.system_option_value.value')?.split(';') ?? [];
    const found = entries
      .map((entry) => entry.split(':'))
      .find(([, title]) => title === cluster?.xml.text('cpu.type'));
    return cpuModelOf(found?.[3]);
  }

  private async describe(xml: XmlElement): Promise<Machine> {
    const { directory } = this;
    const cluster = await directory.byId('/clusters', idOf(xml, 'cluster'));
    const own = xml.text('bios.type') ?? 'cluster_default';
    const bios = own === 'cluster_default' ? (cluster?.xml.text('bios_type') ?? '') : own;
    const [sockets = 1, cores = 1, threads = 1] = ['sockets', 'cores', 'threads'].map(
      (part) => numberAt(xml, `cpu.topology.${part}`) || 1,
    );
    const attachments = pluggedAttachments(xml);
    const custom = cpuModelOf(xml.text('custom_cpu_model'));
    const wantsCluster = !custom && this.options.preserve_cluster_cpu_model;
    const vm: Vm = {
      id: idOf(xml),
      name: xml.text('name') ?? idOf(xml),
      description: xml.text('description'),
      uuid: idOf(xml),
      cpuCount: sockets * cores * threads,
      coresPerSocket: cores * threads,
      cpuModel: wantsCluster ? await this.clusterCpu(cluster) : custom,
      memoryBytes: numberAt(xml, 'memory') || 2 ** 20,
      firmware: /ovmf|secure_boot/.test(bios) ? 'uefi' : 'bios',
      secureBoot: /secure_boot/.test(bios),
      tpm: isSet(xml, 'tpm_enabled'),
      os: osOf(xml),
      powerState: powerStateOf(xml),
      host: idOf(xml, 'host') || undefined,
      disks: await Promise.all(attachments.map((each) => readDisk(each, directory))),
      nics: await readNics(xml, directory),
      guestTools: ['ovirt-agent'],
      concerns: [],
    };
    vm.concerns = machineConcerns(xml, vm);
    if (wantsCluster && !vm.cpuModel) {
      const message = `preserve_cluster_cpu_model has no effect, since the engine names no model for the cluster of ${vm.name}.`;
      vm.concerns.push({ severity: 'warning', code: 'option-has-no-effect', message });
    }
    const disks = attachments.flatMap((each) => each.first('disk') ?? []);
    return { vm, xml, cluster, disks: new Map(disks.map((disk) => [idOf(disk), disk])) };
  }
}
