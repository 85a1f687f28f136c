import type { CallOptions, Disk, DiskBus, Nic, Vm } from '@drover/core';
import { findVm, mapConcurrently, normalizeMac } from '@drover/core/toolkit';
import { findVolume, GiB } from '../api/cinder.js';
import type { Cloud } from '../api/cloud.js';
import { isUuid } from '../api/directory.js';
import { findImage, imageGiB } from '../api/glance.js';
import { findNeutron, listFloatingIps, listNeutron, type Port } from '../api/neutron.js';
import {
  findServer,
  listServerNames,
  MiB,
  powerStateOf,
  type Server,
  serverPages,
  serversNamed,
} from '../api/nova.js';
import { layoutOf, localDisksOf } from './boot-order.js';
import { concernsOf } from './concerns.js';
import { guestOsOf } from './guest-os.js';
import type { OpenstackSourceOptions } from './options.js';

/** The id of a root disk that is on the hypervisor. Every other disk has its volume's id. */
export const localRoot = 'root';

const buses: DiskBus[] = ['ide', 'sata', 'scsi', 'virtio', 'xen', 'usb'];

function remembering<T>(load: (id: string) => Promise<T>): (id: string) => Promise<T> {
  const known = new Map<string, Promise<T>>();
  return (id) => known.get(id) ?? (known.set(id, load(id)).get(id) as Promise<T>);
}

/** Describes servers. It remembers networks and images, so make one for each call. */
export class Inventory {
  private readonly network = remembering((id) => findNeutron(this.cloud, 'network', id, this.call));
  private readonly subnet = remembering((id) => findNeutron(this.cloud, 'subnet', id, this.call));
  private readonly image = remembering((id) => findImage(this.cloud, id, this.call));

  constructor(
    private readonly cloud: Cloud,
    private readonly options: OpenstackSourceOptions,
    private readonly call: CallOptions,
  ) {}

  async *list(): AsyncGenerator<Vm> {
    for await (const page of serverPages(this.cloud, this.call))
      yield* await mapConcurrently(page, 8, (server) => this.describe(server), this.call.signal);
  }

  async get(idOrName: string): Promise<Vm> {
    const { cloud, call } = this;
    const byId = isUuid(idOrName) && (await findServer(cloud, idOrName, call));
    const found = byId ? [byId] : await serversNamed(cloud, idOrName, call);
    if (found.length === 1 && found[0]) return this.describe(found[0]);
    return this.get(
      findVm(found.length > 0 ? found : await listServerNames(cloud, call), idOrName, cloud.endpoint).id,
    );
  }

  private async describe(server: Server): Promise<Vm> {
    const { cloud, call } = this;
    const attached = server['os-extended-volumes:volumes_attached'];
    const found = await mapConcurrently(attached, 4, ({ id }) => findVolume(cloud, id, call));
    const image = server.image && (await this.image(server.image.id));
    const layout = layoutOf(
      server,
      found.flatMap((volume) => volume ?? []),
      image,
    );
    const { volumes, hasLocalRoot } = layout;
    const properties = image ?? (hasLocalRoot ? undefined : volumes[0]?.volume_image_metadata) ?? {};
    const { flavor } = server;
    const setting = (property: string, extraSpec: string): string =>
      String(flavor.extra_specs[extraSpec] ?? properties[property] ?? '').toLowerCase();
    const bus = buses.find((each) => each === properties.hw_disk_bus) ?? 'virtio';
    const disks: Disk[] = volumes.map(({ id, name, size, volume_type, attachments }) => ({
      id,
      name: name || undefined,
      sizeBytes: size * GiB,
      bus,
      sectorBytes: 512,
      serial: bus === 'virtio' ? id.slice(0, 20) : id,
      backend: volume_type || undefined,
      sharedId: attachments.some(({ server_id }) => server_id !== server.id) ? id : undefined,
    }));
    if (hasLocalRoot)
      disks.unshift({
        id: localRoot,
        sizeBytes: (flavor.disk || (image ? imageGiB(image) : 1)) * GiB,
        bus,
        sectorBytes: 512,
      });
    const ports = await listNeutron(cloud, 'port', { device_id: server.id }, call);
    const [tpm, powerState] = [setting('hw_tpm_version', 'hw:tpm_version') !== '', powerStateOf(server)];
    const isUefi = String(properties.hw_firmware_type).toLowerCase() === 'uefi';
    return {
      id: server.id,
      name: server.name || server.id,
      description: server.description || undefined,
      uuid: server.id,
      cpuCount: flavor.vcpus || 1,
      coresPerSocket: Number.parseInt(setting('hw_cpu_cores', 'hw:cpu_cores'), 10) || undefined,
      memoryBytes: (flavor.ram || 1) * MiB,
      // Without its image, only the disk can tell.
      firmware: isUefi ? 'uefi' : server.image && !image ? 'unknown' : 'bios',
      secureBoot: isUefi && setting('os_secure_boot', 'os:secure_boot') === 'required',
      tpm,
      os: guestOsOf(properties, this.options.custom_os_type_map),
      powerState,
      disks: disks.map((disk, index) => (index === 0 ? { ...disk, boot: true } : disk)),
      ...localDisksOf(server, layout, bus),
      nics: await this.nicsOf(server, ports, String(properties.hw_vif_model ?? 'virtio').toLowerCase()),
      guestTools: [
        'cloud-init',
        ...(/^(vmware|hyperv)/.exec(String(properties.hypervisor_type ?? properties.img_hv_type))?.slice(1) ??
          []),
      ],
      concerns: concernsOf(server, layout, ports, { tpm, powerState }),
    };
  }

  /** Nova's `addresses` list a floating IP under its port's MAC as if it were a NIC, so they give only the order. */
  private nicsOf(server: Server, ports: Port[], model: string): Promise<Nic[]> {
    const macs = Object.values(server.addresses).flatMap((list) =>
      list.map((each) => each['OS-EXT-IPS-MAC:mac_addr']),
    );
    const place = ({ mac_address }: Port): number => [...macs, mac_address].indexOf(mac_address);
    const ordered = ports.toSorted(
      (a, b) => place(a) - place(b) || (a.created_at + a.id).localeCompare(b.created_at + b.id),
    );
    return mapConcurrently(ordered, 4, async (port) => {
      const fixed = await mapConcurrently(port.fixed_ips, 1, async ({ ip_address, subnet_id }) => ({
        address: ip_address,
        prefixLength: Number((await this.subnet(subnet_id))?.cidr.split('/')[1]) || undefined,
      }));
      const floating = await listFloatingIps(this.cloud, { port_id: port.id }, this.call);
      return {
        id: port.id,
        network: (await this.network(port.network_id))?.name || port.network_id,
        mac: normalizeMac(port.mac_address),
        model,
        connected: port.admin_state_up,
        addresses: [
          ...fixed,
          ...floating.map((each) => ({ address: each.floating_ip_address, floating: true })),
        ],
      };
    });
  }
}
