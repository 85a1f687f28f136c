import { isIPv4 } from 'node:net';
import type { DeployedVm, JsonObject, PowerState, Vm } from '@drover/core';
import { Document, visit } from 'yaml';
import type { HookSubject } from './hook.js';

const powerStates: Record<PowerState, string> = {
  running: 'poweredOn',
  stopped: 'poweredOff',
  suspended: 'suspended',
  unknown: 'unknown',
};

/** The address to reach a machine by: its first of IPv4, else of IPv6. Empty if it has only local ones. */
function addressOf({ nics }: Vm): string {
  const usable = nics
    .flatMap(({ addresses }) => addresses.map(({ address }) => address))
    .filter((address) => !/^(127\.|169\.254\.|0\.0\.0\.0$|fe[89ab].:|::1?$)/i.test(address));
  return usable.find((address) => isIPv4(address)) ?? usable[0] ?? '';
}

const reference = (name = ''): JsonObject => ({ id: name, name });

/**
 * What a hook's `workload.yml` holds: `vm` with the keys that Forklift gives a vSphere machine, and `target` once
 * there is one. Text that the platform does not know is empty, so that a playbook can test for it.
 */
export function workloadOf(vm: Vm, deployed?: DeployedVm): JsonObject {
  return {
    vm: {
      id: vm.id,
      name: vm.name,
      uuid: vm.uuid ?? '',
      description: vm.description ?? '',
      powerstate: powerStates[vm.powerState],
      host: vm.host ?? '',
      firmware: vm.firmware === 'uefi' ? 'efi' : vm.firmware,
      secureboot: vm.secureBoot,
      tpmenabled: vm.tpm,
      cpucount: vm.cpuCount,
      corespersocket: vm.coresPerSocket ?? 1,
      memorymb: Math.ceil(vm.memoryBytes / 2 ** 20),
      guestname: vm.os.name ?? '',
      guestfamily: vm.os.family,
      ipaddress: addressOf(vm),
      guestnetworks: vm.nics.flatMap((nic, index) =>
        nic.addresses.map(({ address, prefixLength }) => ({
          device: String(index),
          mac: nic.mac ?? '',
          ip: address,
          prefixlength: prefixLength ?? 0,
          network: nic.network ?? '',
        })),
      ),
      networks: [...new Set(vm.nics.flatMap(({ network }) => network ?? []))].map(reference),
      nics: vm.nics.map((nic, index) => ({
        id: nic.id,
        index,
        mac: nic.mac ?? '',
        network: reference(nic.network),
        startconnected: nic.connected,
      })),
      disks: vm.disks.map((disk) => ({
        id: disk.id,
        file: disk.name ?? '',
        capacity: disk.sizeBytes,
        bus: disk.bus,
        serial: disk.serial ?? '',
        datastore: reference(disk.backend),
      })),
    },
    ...(deployed && { target: { id: deployed.id, name: deployed.name, details: deployed.details } }),
  };
}

/** YAML that reads the same by versions 1.1 and 1.2, and in which Ansible evaluates nothing. */
function toYaml(content: JsonObject): string {
  const document = new Document(content, { compat: 'yaml-1.1', aliasDuplicateObjects: false });
  visit(document, {
    Scalar(role, node) {
      if (typeof node.value !== 'string') return;
      if (role !== 'key' || !/^[a-z][\w./-]*$/i.test(node.value)) node.type = 'QUOTE_DOUBLE';
      if (/\{[{%#]|^#jinja2:/.test(node.value)) node.tag = '!unsafe';
    },
  });
  // Version 1.1 refuses these or takes them for line ends. They can stand only in double quotes here.
  return document
    .toString({ doubleQuotedAsJSON: true, lineWidth: 0 })
    .replace(
      /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
}

const written = new WeakMap<JsonObject, Record<'alone' | 'asVariable', string>>();

/** A plan lists all its machines, and is the same for the hooks of each, so it is written once. */
function planYaml(plan: JsonObject): Record<'alone' | 'asVariable', string> {
  const texts = written.get(plan) ?? { alone: toYaml(plan), asVariable: toYaml({ plan }) };
  written.set(plan, texts);
  return texts;
}

/** The files that every hook finds, by name. */
export const documentsOf = ({ plan, workload }: HookSubject): Record<string, string> => ({
  'plan.yml': planYaml(plan).alone,
  'workload.yml': toYaml(workload),
});

/** Gives a playbook both documents unasked. As group variables they yield to its own of the same names. */
export const groupVariablesOf = ({ plan, workload }: HookSubject): Record<string, string> => ({
  'group_vars/all/0-drover.yml': planYaml(plan).asVariable + toYaml({ workload }),
});

/** The `DROVER_*` variables of a hook whose files are in `folder`. */
export function variablesOf(
  { step, vm, deployed, plan }: HookSubject,
  folder: string,
): Record<string, string> {
  const { metadata } = plan;
  const planName = typeof metadata === 'object' && metadata && 'name' in metadata ? metadata.name : undefined;
  const facts = {
    STEP: step,
    PLAN_NAME: typeof planName === 'string' ? planName : '',
    VM_ID: vm.id,
    VM_NAME: vm.name,
    VM_ADDRESS: addressOf(vm),
    TARGET_ID: deployed?.id ?? '',
    TARGET_NAME: deployed?.name ?? '',
    PLAN_FILE: `${folder}/plan.yml`,
    WORKLOAD_FILE: `${folder}/workload.yml`,
  };
  return Object.fromEntries(
    Object.entries(facts).map(([name, value]) => [`DROVER_${name}`, value.replaceAll('\0', '\ufffd')]),
  );
}
