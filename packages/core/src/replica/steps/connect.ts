import type { ChunkSource, ChunkTransport, DiskReader } from '../../contracts/disk.js';
import type { SourceSnapshot } from '../../contracts/export-provider.js';
import { DroverError, toDroverError } from '../../errors.js';
import type { Disk } from '../../model/vm.js';
import type { ResourceScope, StepContext } from '../../steps/step.js';
import { closing } from '../../toolkit/closing.js';
import { callContext, type ReplicaSetup } from '../setup.js';
import type { ReplicaVolume } from '../state.js';

export interface Connections {
  from: ChunkSource;
  to: ChunkTransport;
}

/** Connects to the source for the length of `work`, has it confirm what was read, and frees whatever that took. */
export async function withSource<T>(
  setup: ReplicaSetup,
  snapshot: SourceSnapshot,
  context: StepContext,
  work: (from: ChunkSource) => Promise<T>,
): Promise<T> {
  const call = callContext(setup, context, 'source');
  const result = await closing(await setup.source.connect(snapshot, call), async (from) => {
    const done = await work(from);
    await from.confirm?.({ signal: context.signal });
    return done;
  });
  await releaseOrWarn(call.resources, context);
  return result;
}

/** The same for both sides. */
export async function withConnections<T>(
  setup: ReplicaSetup,
  { snapshot, volumes }: { snapshot: SourceSnapshot; volumes: ReplicaVolume[] },
  context: StepContext,
  work: (connections: Connections) => Promise<T>,
): Promise<T> {
  const call = callContext(setup, context, 'target');
  const atTarget = volumes.map(({ volume }) => volume);
  const result = await withSource(setup, snapshot, context, async (from) =>
    closing(await setup.target.connect(atTarget, call), (to) => work({ from, to })),
  );
  await call.resources.releaseAll();
  return result;
}

/** Nothing later depends on these being gone, and the end of the run tries again. */
async function releaseOrWarn(resources: ResourceScope, { emit }: StepContext): Promise<void> {
  await resources.releaseAll().catch((error: unknown) => {
    emit({ type: 'notice', severity: 'warning', message: toDroverError(error, 'Cleanup').message });
  });
}

/** Opens a source disk for the length of `work`, and holds it to the size that the snapshot gave. */
export async function withSourceDisk<T>(
  from: ChunkSource,
  disk: Disk,
  signal: AbortSignal,
  work: (reader: DiskReader) => Promise<T>,
): Promise<T> {
  return closing(await from.openReader(disk.id, { signal }), (reader) => {
    if (reader.sizeBytes === disk.sizeBytes) return work(reader);
    throw new DroverError(
      'SOURCE_CHANGED',
      `Disk ${disk.id} has ${reader.sizeBytes} bytes, but its snapshot says ${disk.sizeBytes}. Run it again.`,
    );
  });
}
