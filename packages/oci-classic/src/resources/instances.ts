import { type CallOptions, DroverError, type ProviderContext, type Resource } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { detail, markerOf } from '@drover/core/toolkit';
import { z } from 'zod';
import { type Compute, pathOf } from '../api/compute.js';
import { type Instance, instanceSchema, shortNameOf } from '../api/replies.js';
import { removeObject } from './objects.js';

export const maxVolumes = 10;

export type Power = 'running' | 'shutdown';

export interface NewInstance {
  /** Default: one made of the resource's id. */
  name?: string;
  fields: object;
}

const launchSchema = z.object({ instances: z.tuple([instanceSchema]) });

export async function getInstance(compute: Compute, name: string, call: CallOptions): Promise<Instance> {
  const found = await compute.find('instance', name, instanceSchema, call);
  if (found) return found;
  throw new DroverError('NOT_FOUND', `The instance ${name} is gone. Find out who deleted it.`);
}

export function waitForPower(
  compute: Compute,
  name: string,
  wanted: Power,
  call: CallOptions,
): Promise<Instance> {
  let state = '';
  const look = async (): Promise<Instance | undefined> => {
    const instance = await getInstance(compute, name, call);
    state = instance.state;
    if (state !== 'error') return state === wanted ? instance : undefined;
    throw new DroverError(
      'PLATFORM_FAILED',
      `${shortNameOf(instance)} has failed: ${instance.error_reason || 'OCI Classic gave no reason'}. Look at its log in the console.`,
    );
  };
  return compute.until(look, { signal: call.signal, explain: () => `${name} is ${state}, not ${wanted},` });
}

export async function setPower(
  compute: Compute,
  name: string,
  wanted: Power,
  { signal }: CallOptions,
): Promise<void> {
  const ask = async (): Promise<'is there' | 'on its way' | undefined> => {
    const { state, desired_state: desired, tags } = await getInstance(compute, name, { signal });
    if (state === wanted && (desired ?? wanted) === wanted) return 'is there';
    // A start that has failed is asked for again.
    const isBusy = !['running', 'shutdown', wanted === 'running' && 'error'].includes(state);
    if (isBusy && desired === wanted) return 'on its way';
    // An update that left the tags out could clear them.
    const body = { name, desired_state: wanted, tags };
    const request = compute.call('PUT', pathOf('instance', name), z.unknown(), { body, signal });
    // One that is still going the other way may refuse until it has got there.
    return unlessRefused(
      request.then(() => 'on its way' as const),
      ...(isBusy ? [409] : []),
    );
  };
  const explain = (): string => `${name} is still busy, and cannot be set to ${wanted},`;
  if ((await compute.until(ask, { signal, explain })) === 'on its way')
    await waitForPower(compute, name, wanted, { signal });
}

/** Tracks and launches an instance, and does not wait for it. The platform adds an id to its name. */
export async function launch(
  compute: Compute,
  { name: given, fields }: NewInstance,
  { resources, signal }: ProviderContext,
): Promise<{ instance: Instance; marker: string }> {
  const resource = await resources.track('instance', { container: compute.home });
  const [label, marker] = [given ?? `drover-${resource.id}`, markerOf(resource)];
  const body = { instances: [{ ...fields, name: `${compute.home}/${label}`, label, tags: [marker] }] };
  const { instances } = await compute.call('POST', '/launchplan/', launchSchema, {
    body,
    once: true,
    signal,
  });
  await resources.update(resource, { name: instances[0].name });
  return { instance: instances[0], marker };
}

/** Its volumes stay. All instances are searched only for one whose launch was never answered. */
export async function deleteInstance(compute: Compute, resource: Resource, call: CallOptions): Promise<void> {
  const [name, container = compute.home] = [detail(resource, 'name'), detail(resource, 'container')];
  const candidates = name
    ? [await compute.find('instance', name, instanceSchema, call)]
    : await compute.list('instance', container, instanceSchema, call);
  for (const each of candidates)
    if (each?.tags.includes(markerOf(resource))) await removeObject(compute, 'instance', each.name, call);
}
