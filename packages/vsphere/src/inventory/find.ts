import { type CallOptions, DroverError, type Vm } from '@drover/core';
import { findVm } from '@drover/core/toolkit';
import { element } from '@drover/core/xml';
import { listAll, retrieveOne } from '../api/properties.js';
import { type Ref, readRef, unlessFault } from '../api/soap.js';
import type { Vim } from '../api/vim.js';
import { idOf, type Machine, machineProperties, readMachine } from './machine.js';
import { Places } from './places.js';

const uuid = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

export async function* listVms(vim: Vim, options: CallOptions = {}): AsyncGenerator<Vm> {
  const places = new Places();
  for await (const page of listAll(vim, { VirtualMachine: machineProperties }, options)) {
    await places.load(vim, page, options);
    for (const machine of page) yield readMachine(machine, places).vm;
  }
}

async function byInstanceUuid(vim: Vim, id: string, options: CallOptions): Promise<Ref | undefined> {
  const parameters = [
    element('uuid', {}, id.toLowerCase()),
    element('vmSearch', {}, 'true'),
    element('instanceUuid', {}, 'true'),
  ];
  const found =
    (await unlessFault(vim.call('FindAllByUuid', 'searchIndex', parameters, options), 'MethodNotFound')) ??
    [];
  if (found.length <= 1) return readRef(found[0]);
  throw new DroverError(
    'INVALID_INPUT',
    `${found.map(({ content }) => content).join(' and ')} have the same instance UUID, ${id}, as after a restore. ` +
      'Unregister one of them.',
  );
}

async function byPath(vim: Vim, path: string, options: CallOptions): Promise<Ref | undefined> {
  const parameters = [element('inventoryPath', {}, path.replace(/^\/+/, ''))];
  const ref = readRef((await vim.call('FindByInventoryPath', 'searchIndex', parameters, options))[0]);
  return ref?.type === 'VirtualMachine' ? ref : undefined;
}

async function byNameOrMoRef(vim: Vim, text: string, options: CallOptions): Promise<Ref> {
  const all: { id: string; name: string; ref: Ref }[] = [];
  for await (const page of listAll(vim, { VirtualMachine: ['name', 'summary.config.instanceUuid'] }, options))
    all.push(...page.map((each) => ({ id: idOf(each), name: each.name, ref: each.ref })));
  const byMoRef = all.find(({ ref }) => ref.id === text);
  if (!byMoRef) return findVm(all, text, vim.connection.url).ref;
  const namesake = all.find((each) => each.name === text && each !== byMoRef);
  if (!namesake) return byMoRef.ref;
  throw new DroverError(
    'INVALID_INPUT',
    `"${text}" is the name of ${namesake.id}, and the moRef of ${byMoRef.id}. Use one of those ids.`,
  );
}

export async function loadMachine(vim: Vim, ref: Ref, options: CallOptions): Promise<Machine> {
  const [machine, places] = [await retrieveOne(vim, ref, machineProperties, options), new Places()];
  if (!machine)
    throw new DroverError('NOT_FOUND', `${vim.connection.url} no longer has the machine ${ref.id}.`);
  await places.load(vim, [machine], options);
  return readMachine(machine, places);
}

/** By instance UUID, inventory path, moRef or name. */
export async function findRef(vim: Vim, text: string, options: CallOptions): Promise<Ref> {
  const lookUp = uuid.test(text) ? byInstanceUuid : text.includes('/') ? byPath : undefined;
  return (await lookUp?.(vim, text, options)) ?? byNameOrMoRef(vim, text, options);
}

export const findMachine = async (vim: Vim, text: string, options: CallOptions = {}): Promise<Machine> =>
  loadMachine(vim, await findRef(vim, text, options), options);
