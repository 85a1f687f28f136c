import type { CallOptions, Concern, Disk, Nic, Vm } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { findVm, normalizeMac, osFamilyOf } from '@drover/core/toolkit';
import type { Compute } from '../api/compute.js';
import { Directory, type Shape, sharedNetwork } from '../api/directory.js';
import {
  type Attachment,
  type Instance,
  instanceSchema,
  interfacesOf,
  powerStateOf,
  type Stored,
  shortNameOf,
  storedSchema,
} from '../api/replies.js';

/** Gives `undefined` for one that cannot be seen. */
type VolumeOf = (name: string) => Promise<Stored | undefined>;

/** A domain, a user, a name and an id. */
const isWholeName = (name: string): boolean => /^(\/(?!\.+(\/|$))[^/]+){3,}\/[0-9a-f-]{36}$/.test(name);

function concernsOf(instance: Instance, shape: Shape | undefined, hasKnownDisks: boolean): Concern[] {
  const name = shortNameOf(instance);
  const concerns: Concern[] = [];
  const add = (severity: Concern['severity'], code: string, message: string): unknown =>
    concerns.push({ severity, code, message });
  if (!hasKnownDisks)
    add(
      'error',
      'not-running',
      `${name} is in the state "${instance.state}", and only a running instance shows its volumes reliably. Start it.`,
    );
  else if (instance.boot_order.length === 0)
    add(
      'error',
      'unsupported',
      `${name} boots from a nonpersistent disk, which cannot be read. Make a bootable volume from a snapshot of the instance, and boot from that.`,
    );
  if (!shape)
    add(
      'error',
      'not-found',
      `The site no longer lists the shape ${instance.shape}, so the size of ${name} is unknown. Give it another shape.`,
    );
  if (shape?.hasLocalSsd)
    add(
      'warning',
      'local-disk',
      `The local SSD of ${name} is not copied, and a shutdown would erase it, so no cutover is made. Move its data to a volume, and deploy.`,
    );
  if (instance.attributes?.nimbula_orchestration)
    add(
      'warning',
      'orchestrated',
      `${name} belongs to the orchestration ${instance.attributes.nimbula_orchestration}, which may start it again after a cutover. Turn its high availability off.`,
    );
  return concerns;
}

/** Describes a domain's instances. */
export class Inventory {
  /** The volumes of instances that this source has shut down, as they were while it ran. */
  private readonly volumesAtShutdown = new Map<string, Attachment[]>();

  /** By short name, as last listed, so that a plan of thousands does not list all for each. None where several have it. */
  private readonly ids = new Map<string, string | undefined>();

  constructor(private readonly compute: Compute) {}

  /** Call it just before a shutdown, so that the last sync misses no volume. */
  remember({ name, storage_attachments }: Instance): void {
    this.volumesAtShutdown.set(name, storage_attachments);
  }

  async *list(call: CallOptions = {}): AsyncGenerator<Vm> {
    const directory = new Directory(this.compute, call);
    const all = await this.compute.list('storage/volume', this.compute.domain, storedSchema, call);
    const volumes = new Map(all.map((each) => [each.name, each]));
    for (const instance of await this.instances(call))
      yield await this.describe(instance, async (name) => volumes.get(name), directory);
  }

  async get(idOrName: string, call: CallOptions = {}): Promise<Vm> {
    const volumeOf: VolumeOf = (name) =>
      unlessRefused(this.compute.find('storage/volume', name, storedSchema, call), 403);
    return this.describe(await this.find(idOrName, call), volumeOf, new Directory(this.compute, call));
  }

  private async find(wanted: string, call: CallOptions): Promise<Instance> {
    const id =
      this.ids.get(wanted) ??
      (wanted.startsWith(`${this.compute.domain}/`) && isWholeName(wanted) ? wanted : undefined);
    const known = id && (await this.compute.find('instance', id, instanceSchema, call));
    if (known) return known;
    const all = (await this.instances(call)).map((each) => ({
      id: each.name,
      name: shortNameOf(each),
      each,
    }));
    return findVm(all, wanted, this.compute.endpoint).each;
  }

  private async instances(call: CallOptions): Promise<Instance[]> {
    const all = await this.compute.list('instance', this.compute.domain, instanceSchema, call);
    this.ids.clear();
    for (const each of all) {
      const name = shortNameOf(each);
      this.ids.set(name, this.ids.has(name) ? undefined : each.name);
    }
    return all;
  }

  /** `undefined` where they cannot be vouched for. */
  private attachmentsOf({
    name,
    state,
    desired_state,
    storage_attachments: listed,
  }: Instance): Attachment[] | undefined {
    if (state === 'running' && desired_state !== 'shutdown') this.volumesAtShutdown.delete(name);
    if (state === 'running') return listed;
    const known = state === 'shutdown' ? this.volumesAtShutdown.get(name) : undefined;
    return (
      known && [...new Map([...known, ...listed].map((each) => [each.storage_volume_name, each])).values()]
    );
  }

  private async describe(instance: Instance, volumeOf: VolumeOf, directory: Directory): Promise<Vm> {
    const shape = (await directory.shapes()).find(({ id }) => id === instance.shape);
    const [name, attachments] = [shortNameOf(instance), this.attachmentsOf(instance)];
    const concerns = concernsOf(instance, shape, attachments !== undefined);
    const disks: Disk[] = [];
    for (const { index, storage_volume_name: id } of (attachments ?? []).toSorted(
      (a, b) => a.index - b.index,
    )) {
      const volume = await volumeOf(id);
      if (!volume) {
        const message = `The volume ${id} of ${name} cannot be seen. Use an account that may read it.`;
        concerns.push({ severity: 'error', code: 'permission-denied', message });
        continue;
      }
      disks.push({
        id,
        name: directory.nameOf(id),
        sizeBytes: volume.size,
        bus: 'xen',
        sectorBytes: 512,
        boot: index === instance.boot_order[0],
        backend: volume.properties?.[0],
      });
    }
    const nics = interfacesOf(instance).map(
      ([id, { ipnetwork, address, ip }]): Nic => ({
        id,
        network: ipnetwork ? directory.nameOf(ipnetwork) : sharedNetwork.name,
        mac: normalizeMac(address ?? undefined),
        connected: true,
        addresses: ip ? [{ address: ip }] : [],
        guestName: id,
      }),
    );
    return {
      id: instance.name,
      name,
      description: instance.label || undefined,
      cpuCount: shape?.cpuCount ?? 1,
      memoryBytes: shape?.memoryBytes ?? 2 ** 30,
      firmware: 'bios',
      secureBoot: false,
      tpm: false,
      os: { family: osFamilyOf(instance.platform ?? '') },
      powerState: powerStateOf(instance),
      disks,
      nics,
      guestTools: ['oracle-vm-agent', 'xen'],
      concerns,
    };
  }
}
