import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import type { CallContext, CallOptions, ChunkSource, Concern, ExportProvider, Vm } from '@drover/core';
import { closing, parseDocument } from '@drover/core/toolkit';
import { Catalog } from './machines/catalog.js';
import { diskConcern } from './machines/image-machine.js';
import { type Machine, warning } from './machines/machine.js';
import { verifyContainer, verifyManifest } from './machines/verify-files.js';
import { connectionSchema, type OvaConnection, type OvaSourceOptions, optionsSchema } from './options.js';
import { assertFingerprint, Workspace } from './packages/workspace.js';

/** The documents of {@link ovaSource}. */
export interface OvaSourceConfig {
  connection: OvaConnection;
  options?: OvaSourceOptions;
}

/** Opens each disk, to find the damage and the unsupported features that show in its headers. */
async function diskConcerns({ vm, openDisk }: Machine, call: CallOptions): Promise<Concern[]> {
  const concerns: Concern[] = [];
  for (const { id } of vm.disks) {
    try {
      const warnings = await closing(await openDisk(id, call), async (disk) => disk.warnings ?? []);
      concerns.push(...warnings.map((message) => warning('odd-image', message)));
    } catch (error) {
      call.signal?.throwIfAborted();
      concerns.push(diskConcern(error, id));
    }
  }
  return concerns.filter(({ message }) => !vm.concerns.some((known) => known.message === message));
}

/** A descriptor's capacities are a claim; the images have the last word. */
async function withExactSizes({ vm, openDisk }: Machine, call: CallOptions): Promise<Vm> {
  const disks = [];
  for (const disk of vm.disks) {
    const { sizeBytes, sectorBytes = disk.sectorBytes } = await closing(
      await openDisk(disk.id, call),
      async (opened) => opened,
    );
    disks.push({ ...disk, sizeBytes, sectorBytes });
  }
  return { ...vm, disks };
}

/** The manifest is verified while the disks are being read, so that both share the page cache. */
function connectTo(
  machine: Machine & { close(): Promise<void> },
  { verify, atSnapshot }: { verify: boolean; atSnapshot: Record<string, string> },
  { signal, emit }: CallContext,
): ChunkSource {
  const closed = new AbortController();
  const context = { emit, signal: AbortSignal.any([signal, closed.signal]) };
  const verifying = verify ? verifyManifest(machine, context) : Promise.resolve();
  let hasFailed = false;
  const settled = verifying.catch(() => {
    hasFailed = true;
  });
  return {
    async openReader(id, call = {}) {
      const disk = await machine.openDisk(id, call);
      // There is no point in copying the rest of a package that has failed.
      return { ...disk, read: (...args) => (hasFailed ? verifying : disk.read(...args)) };
    },
    async confirm() {
      await settled;
      for (const seen of [atSnapshot, await machine.files.fingerprints()])
        for (const [path, expected] of Object.entries(seen)) await assertFingerprint(path, expected);
      await verifying;
      await verifyContainer(machine.files, context);
    },
    async close() {
      closed.abort();
      await settled;
      await machine.close();
    },
  };
}

export function createSource(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ExportProvider {
  const root = resolve(baseFolder, parseDocument(connectionSchema, config.connection, 'ova connection').path);
  const options = parseDocument(optionsSchema, config.options ?? {}, 'ova options');
  const catalog = new Catalog(root, {
    options,
    workspace: new Workspace(resolve(baseFolder, options.scratch_folder ?? tmpdir())),
  });
  return {
    contractVersion: 1,
    name: 'ova',
    endpoint: root,
    async *listVms(call = {}) {
      yield* await catalog.list(call);
    },
    getVm: (idOrName, call = {}) => catalog.find(idOrName, call),
    // An id that ends in "#" stands for a file that could not be read, which its concern explains.
    check: async (vm, context) =>
      vm.id.endsWith('#')
        ? []
        : closing(await catalog.open(vm.id, context), (machine) => diskConcerns(machine, context)),
    async createSnapshot(request, context) {
      return closing(await catalog.open(request.vm.id, context), async (machine) => {
        const disks = machine.vm.disks.filter(({ id }) => !request.excludedDisks?.includes(id));
        const vm = await withExactSizes({ ...machine, vm: { ...machine.vm, disks } }, context);
        const details = { files: await machine.files.fingerprints() };
        return { vm, consistency: vm.powerState === 'stopped' ? 'offline' : 'crash', details };
      });
    },
    connect: async ({ vm, details }, context) =>
      connectTo(
        await catalog.open(vm.id, context),
        { verify: options.verify_manifest ?? true, atSnapshot: details.files as Record<string, string> },
        context,
      ),
  };
}

/**
 * Reads machines from OVA, OVF and VMX files and from bare disk images, in place. It never writes to them.
 *
 * @throws `INVALID_INPUT` for a wrong document. The files are not looked at until a method is called.
 */
export function ovaSource(config: OvaSourceConfig): ExportProvider {
  return createSource(config);
}
