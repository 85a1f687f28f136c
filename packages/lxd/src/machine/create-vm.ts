import type { CallContext, DeployedVm, ProviderContext, Resource, VmRequest } from '@drover/core';
import { detail } from '@drover/core/toolkit';
import type { Instance } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { Planner, type Setup } from '../planner.js';
import {
  createInstance,
  equip,
  instancePath,
  rootDevice,
  setPower,
  strip,
  useKey,
} from '../resources/instances.js';
import { placeOf } from '../resources/volumes.js';
import { machineName, planMachine } from './plan.js';

const rename = (server: Server, from: string, name: string, { signal }: CallContext): Promise<void> =>
  server.change(instancePath(from), { json: { name }, action: `Naming the machine ${name}`, signal });

/** An instance must have a root disk, even where every disk is a volume of its own. */
export async function createShell(
  planner: Planner,
  pool: string | undefined,
  context: ProviderContext,
): Promise<string> {
  const root = rootDevice((await planner.pool(pool)).name, 2 ** 20);
  return (
    await createInstance(planner, { source: { type: 'none' }, root, description: 'Made by Drover' }, context)
  ).name;
}

/** The clone of the replica's instance becomes the machine. */
export async function createVm(
  setup: Setup,
  { vm, volumes }: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  const [{ server }, planner, places] = [setup, new Planner(setup, context), volumes.map(placeOf)];
  const outfit = planner.findings.require(await planMachine(planner, vm, places));
  const clone =
    places.find(({ kind }) => kind === 'root')?.name ??
    (await createShell(planner, places[0]?.pool, context));
  const name = machineName(vm.name);
  const { id } = await context.resources.track('machine', { clone, name });
  await equip(server, clone, { ...outfit, config: { ...outfit.config, [useKey]: id } }, context);
  await rename(server, clone, name, context);
  const disks = places.map((place) => ({
    pool: place.pool,
    volume: place.kind === 'root' ? name : place.name,
  }));
  return { id, name, details: { project: server.project, volumes: disks } };
}

/** Makes it the bare clone again, which is another resource. */
export async function undoMachine(server: Server, resource: Resource, context: CallContext): Promise<void> {
  const [clone = '', name = ''] = [detail(resource, 'clone'), detail(resource, 'name')];
  const isOurs = async (each: string): Promise<boolean> =>
    (await server.find<Instance>(instancePath(each), context))?.config[useKey] === resource.id;
  await server.settle(clone, context);
  if (await isOurs(name)) {
    await server.settle(name, context);
    await setPower(server, name, 'stop', context);
    await rename(server, name, clone, context);
  }
  if (await isOurs(clone)) await strip(server, clone, context);
}
