import type { Choice, TargetVm } from '@drover/core';
import { formatBytes, pickSize, sizeFits } from '@drover/core/toolkit';
import { type Flavor, serversNamed } from '../api/nova.js';
import type { Needs } from '../api/quotas.js';
import { cleanName } from '../resources/marker.js';
import { serverNeeds } from '../worker/plan.js';
import { type FloatingPlan, planFloatingIps } from './floating-plan.js';
import { type Planning, type PortPlan, planPorts } from './port-plan.js';

/** A server with every name resolved. Its check and its creation make the same plan. */
export interface ServerPlan {
  name: string;
  flavor: Flavor;
  keypair: Choice | undefined;
  group: Choice | undefined;
  zone: Choice | undefined;
  tags: string[];
  bootProperties: Record<string, string>;
  ports: PortPlan[];
  floatingIps: FloatingPlan[];
}

async function chooseFlavor(
  { options, directory, findings }: Planning,
  vm: TargetVm,
): Promise<Flavor | undefined> {
  const has = `${vm.cpuCount} CPUs and ${formatBytes(vm.memoryBytes)} of memory`;
  const name = vm.size ?? options.flavor_name;
  if (name === undefined) {
    const flavor = pickSize(await directory.flavors(), vm);
    if (!flavor)
      findings.add(
        'error',
        'not-found',
        `No flavor has ${has}. Have one added, or set flavor_name to a smaller one.`,
      );
    return flavor;
  }
  const flavor = await findings.attempt(directory.flavor({ name, option: vm.size ? 'size' : 'flavor_name' }));
  if (flavor && !sizeFits(flavor, vm))
    findings.add('warning', 'small-size', `The flavor "${flavor.name}" has less than the source's ${has}.`);
  return flavor;
}

/** What Nova reads from the boot volume to choose the virtual hardware. */
function bootPropertiesOf({ options, findings }: Planning, vm: TargetVm): Record<string, string> {
  const properties: Record<string, string> = {};
  if (vm.os.family === 'linux' || vm.os.family === 'windows') properties.os_type = vm.os.family;
  if (vm.firmware === 'uefi') {
    properties.hw_firmware_type = 'uefi';
    properties.hw_machine_type = options.hypervisor_type === 'hyperv' ? 'hyperv-gen2' : 'q35';
    if (vm.secureBoot) properties.os_secure_boot = 'required';
  }
  for (const [key, value] of Object.entries(options.default_custom_boot_volume_image_metadata ?? {})) {
    // A volume that carries one of these can never be uploaded to Glance.
    if (key.startsWith('os_glance'))
      findings.noEffect(`The image property ${key}`, 'since Glance reserves it, and is left out');
    else properties[key] = value;
  }
  if (vm.tpm && !properties.hw_tpm_version)
    findings.add(
      'warning',
      'no-tpm',
      `${vm.name} gets no TPM. For a new, empty one, put hw_tpm_version in default_custom_boot_volume_image_metadata.`,
    );
  return properties;
}

function tagsOf({ options, findings }: Planning, vm: TargetVm): string[] {
  const tags = Object.entries(options.instance_tags ?? {}).flatMap(([key, value]) => {
    if (!/^[\w:. -]+$/.test(key))
      findings.add(
        'error',
        'invalid-input',
        `instance_tags: Nova refuses the key "${key}". Use letters, digits, blanks and "_:.-".`,
      );
    const tag = value === '' ? key : `${key}=${value}`;
    return /^[^,/]{1,60}$/.test(tag) ? tag : [];
  });
  // Nova takes 50, and at 50 refuses even one that the server has. Marking adds one, and one for each unplugged NIC.
  const room = 48 - vm.nics.filter(({ connected }) => !connected).length;
  return tags.slice(0, Math.max(room, 0));
}

/** Problems go to the findings, and may leave no plan. */
export async function planServer(planning: Planning, vm: TargetVm): Promise<ServerPlan | undefined> {
  const { cloud, options, directory, findings, signal } = planning;
  const name = cleanName(vm.name);
  if (name !== vm.name)
    findings.add(
      'warning',
      'renamed',
      `Nova does not take ${JSON.stringify(vm.name)} as a name, so the server is called "${name}".`,
    );
  for (const { id } of await serversNamed(cloud, name, { signal }))
    findings.add(
      'error',
      'name-taken',
      `The project has a server named "${name}" already (${id}). Choose another name (--name).`,
    );
  if (vm.cpuModel)
    findings.add(
      'warning',
      'cpu-model',
      `${vm.name} gets the processor that the cloud's operator has chosen, in place of ${vm.cpuModel.name}.`,
    );
  if (vm.disks.length === 0)
    findings.add(
      'error',
      'unsupported',
      `${vm.name} has no disk, and Nova cannot create a server without one.`,
    );
  const named = (
    noun: 'key pair' | 'server group' | 'availability zone',
    option: 'keypair_name' | 'server_group' | 'availability_zone',
  ) => findings.attempt(directory.optional(noun, { name: options[option], option }));
  const flavor = await chooseFlavor(planning, vm);
  const ports = await planPorts(planning, vm);
  const rest = {
    keypair: await named('key pair', 'keypair_name'),
    group: await named('server group', 'server_group'),
    zone: await named('availability zone', 'availability_zone'),
    tags: tagsOf(planning, vm),
    bootProperties: bootPropertiesOf(planning, vm),
    floatingIps: await planFloatingIps(planning, ports),
  };
  return flavor && { name, flavor, ports, ...rest };
}

export function planNeeds({ flavor, ports, floatingIps }: ServerPlan): Needs {
  return serverNeeds(flavor).add('neutron', {
    port: ports.filter(({ existing }) => !existing).length,
    floatingip: floatingIps.filter(({ owned }) => !owned).length,
  });
}
