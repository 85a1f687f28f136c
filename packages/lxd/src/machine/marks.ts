import { type CallOptions, type DeployedVm, DroverError, type MarkedVm } from '@drover/core';
import type { Instance } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { instancePath, useKey } from '../resources/instances.js';

const markKey = 'user.drover-mark';
/** Holds the name and UUID that the instance had when it was marked. */
const originKey = 'user.drover-origin';

const uuidOf = ({ config }: Instance): string => config['volatile.uuid'] ?? '';

/** `lxc copy` passes our keys on, under another name and UUID. A renamed instance keeps its UUID. */
function isCopy(instance: Instance): boolean {
  const [name, uuid] = instance.config[originKey]?.split(' ') ?? [];
  return name !== undefined && name !== instance.name && uuid !== uuidOf(instance);
}

async function originalsWith(
  server: Server,
  key: string,
  value: string,
  { signal }: CallOptions,
): Promise<Instance[]> {
  const query = { filter: `config.${key} eq ${value}` };
  const matches = await server.list<Instance>('/instances', { signal, query });
  return matches.filter((each) => each.config[key] === value && !isCopy(each));
}

/** Finds it also if it was renamed. Resolves to `undefined` if it has been deleted. */
export async function findMachine(
  server: Server,
  { id, name }: DeployedVm,
  { signal }: CallOptions,
): Promise<Instance | undefined> {
  const named = await server.find<Instance>(instancePath(name), { signal });
  if (named?.config[useKey] === id) return named;
  await server.requireProject({ signal });
  const found = await originalsWith(server, useKey, id, { signal });
  if (found.length <= 1) return found[0];
  throw new DroverError(
    'INVALID_STATE',
    `${name} may now be any of ${found.map((each) => each.name).join(', ')}. Unset ${useKey} on the copies.`,
  );
}

export async function requireMachine(server: Server, vm: DeployedVm, call: CallOptions): Promise<Instance> {
  const instance = await findMachine(server, vm, call);
  if (instance) return instance;
  throw new DroverError('NOT_FOUND', `${vm.name} was deleted or replaced by another instance. Deploy again.`);
}

export async function markVm(server: Server, vm: DeployedVm, mark: string, call: CallOptions): Promise<void> {
  const instance = await requireMachine(server, vm, call);
  const { name } = instance;
  await server.change(instancePath(name), {
    method: 'PATCH',
    json: { config: { [markKey]: mark, [originKey]: `${name} ${uuidOf(instance)}` } },
    action: `Marking ${name}`,
    signal: call.signal,
  });
}

function deployedOf({ project }: Server, { name, config, devices }: Instance): DeployedVm {
  const volumes = Object.values(devices)
    .toSorted((a, b) => Number(b.path === '/') - Number(a.path === '/'))
    .flatMap(({ pool, source = name }) => (pool ? [{ pool, volume: source }] : []));
  return { id: config[useKey] ?? '', name, details: { project, volumes } };
}

export async function findMarkedVms(
  server: Server,
  marks: readonly string[],
  call: CallOptions,
): Promise<MarkedVm[]> {
  await server.requireProject(call);
  const found: MarkedVm[] = [];
  for (const mark of marks)
    for (const instance of await originalsWith(server, markKey, mark, call))
      found.push({ mark, vm: deployedOf(server, instance) });
  return found;
}
