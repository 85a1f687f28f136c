import type { PlanConcern } from '../definition.js';
import {
  createProvider,
  endpointOf,
  givenPath,
  type Overrides,
  type Providers,
} from './endpoints/endpoint.js';
import { isDocumentPath, Reading, type ReadOptions } from './reading.js';

/** The options of {@link readEndpoint}. */
export interface ReadEndpointOptions extends ReadOptions {
  /** Is given the schema of the provider's options, and gives options that win over the file's. */
  overrides?: Overrides | undefined;
}

/**
 * Creates the provider of an endpoint file. Any other path is an OVA or a folder of machines as a source, and a QEMU
 * folder as a target. It contacts nothing.
 *
 * @returns The provider, and warnings such as those about keys of `coriolis.conf` that have no effect.
 * @throws `INVALID_INPUT`, listing every problem with file and line. `NOT_FOUND` if the file or the plugin is absent.
 */
export async function readEndpoint<Role extends keyof Providers>(
  role: Role,
  path: string,
  options: ReadEndpointOptions,
): Promise<{ provider: Providers[Role]; concerns: PlanConcern[] }> {
  const reading = new Reading(options);
  // These two fail with codes of their own, where a plan lists them among its problems.
  if (isDocumentPath(path)) reading.text(path);
  const endpoint = endpointOf(givenPath(role, path), role, reading);
  if (endpoint) await options.loadPlugin(endpoint.provider);
  const provider = endpoint && (await createProvider(endpoint, role, reading, options.overrides));
  const isSound = reading.concerns.every(({ severity }) => severity !== 'error');
  return { provider: reading.conclude(isSound ? provider : undefined, role), concerns: reading.concerns };
}
