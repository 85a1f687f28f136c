import { createHash } from 'node:crypto';
import { readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { type CallOptions, DroverError, fileStore, type VolumeStamp } from '@drover/core';
import { closing, makeFolder, readFileIfPresent, syncPath, writeFileDurably } from '@drover/core/toolkit';
import { commitOverlay, createImage } from '@drover/formats';
import { z } from 'zod';

const manifestName = 'chain.json';
const manifestSchema = z.object({
  formatVersion: z.literal(1),
  sizeBytes: z.int(),
  /** Oldest first. Only the last is written to, and each is the backing file of the next. */
  layers: z
    .array(
      z.object({
        number: z.int().positive(),
        snapshot: z.string().optional(),
        /** The size and times of a frozen layer's file as we left it. Release 1.0 wrote none. */
        seal: z.string().optional(),
      }),
    )
    .min(1),
});
type Manifest = z.infer<typeof manifestSchema>;

/** An image may have 255 others below it, and the layer that a sync writes to lies on all that are kept. */
export const maxSnapshots = 255;

const fileName = (number: number): string => `${number}.qcow2`;

/**
 * A replica volume: a folder of qcow2 layers. A snapshot freezes the top layer and starts a new one, so a sync
 * that dies never touches a restore point.
 */
export class LayerChain {
  private constructor(
    private readonly folder: string,
    private readonly manifest: Manifest,
  ) {}

  static async create(folder: string, sizeBytes: number): Promise<number> {
    await makeFolder(folder, 0o700);
    const base = await createImage(join(folder, fileName(1)), { format: 'qcow2', sizeBytes });
    await base.close();
    await new LayerChain(folder, {
      formatVersion: 1,
      sizeBytes: base.sizeBytes,
      layers: [{ number: 1 }],
    }).save();
    return base.sizeBytes;
  }

  /** Resolves to `undefined` if the volume, or any layer of it, is gone. */
  static async find(folder: string): Promise<LayerChain | undefined> {
    const path = join(folder, manifestName);
    const content = await readFileIfPresent(path);
    if (!content) return undefined;
    let manifest: Manifest;
    try {
      manifest = manifestSchema.parse(JSON.parse(content.toString()));
    } catch (cause) {
      const message = `${path} is damaged or from a newer release. Upgrade Drover, or delete ${folder} to copy the disk again.`;
      throw new DroverError('INVALID_STATE', message, { cause });
    }
    const files = await readdir(folder);
    // A merge that was cut short has renamed a layer that no snapshot needs over the one above it.
    const isMerged = (index: number): boolean =>
      !manifest.layers[index]?.snapshot && manifest.layers[index + 1]?.snapshot !== undefined;
    manifest.layers = manifest.layers.filter(
      ({ number }, index) => files.includes(fileName(number)) || !isMerged(index),
    );
    return manifest.layers.every(({ number }) => files.includes(fileName(number)))
      ? new LayerChain(folder, manifest)
      : undefined;
  }

  static async open(folder: string): Promise<LayerChain> {
    const chain = await LayerChain.find(folder);
    if (chain) return chain;
    throw new DroverError(
      'NOT_FOUND',
      `The replica disk ${folder} is gone or incomplete. Sync to copy it again.`,
    );
  }

  /**
   * Changes the layers under a lock that, on one host, ends only with its process. A merge that is frozen would otherwise wake to
   * write old data into a newer restore point. It does nothing if the volume is gone.
   *
   * @throws `LEASE_HELD`
   */
  static async change(folder: string, work: (chain: LayerChain) => Promise<void>): Promise<void> {
    if (!(await LayerChain.find(folder))) return;
    const lock = await fileStore(folder).acquire('lock');
    await closing({ close: () => lock.release() }, async () => work(await LayerChain.open(folder)));
  }

  /** The layer that shows the volume as it is now. */
  get topPath(): string {
    return this.pathOf(this.topNumber);
  }

  snapshotPath(id: string): string {
    const layer = this.manifest.layers.find(({ snapshot }) => snapshot === id);
    if (layer) return this.pathOf(layer.number);
    throw new DroverError('NOT_FOUND', `${this.folder} no longer has that restore point. Sync again.`);
  }

  /** Our own merges leave it as it is. The kernel moves a file's ctime with every write, and nobody can put that back. */
  async stamp(): Promise<VolumeStamp> {
    const sealed = this.manifest.layers.filter(({ seal }) => seal !== undefined);
    const seals = await Promise.all(sealed.map(({ number }) => this.sealOf(number)));
    const broken = seals.filter((seal, index) => seal !== sealed[index]?.seal);
    const parts = [this.topNumber, await this.sealOf(this.topNumber), ...broken];
    const stamp = createHash('sha256').update(parts.join('\n')).digest('hex').slice(0, 32);
    return { stamp, hasTouchedSnapshots: broken.length > 0 };
  }

  /** Also seals every frozen layer anew: a sync has just made the whole chain read right. */
  async snapshot(id: string): Promise<void> {
    const { layers, sizeBytes } = this.manifest;
    const number = this.topNumber;
    // A layer that the manifest never listed was never written to.
    await rm(this.pathOf(number + 1), { force: true });
    await (
      await createImage(this.pathOf(number + 1), {
        format: 'qcow2',
        sizeBytes,
        backingFile: fileName(number),
      })
    ).close();
    layers.splice(-1, 1, { number, snapshot: id }, { number: number + 1 });
    for (const layer of layers.slice(0, -1)) layer.seal = await this.sealOf(layer.number);
    await this.save();
  }

  /** Merging costs as much as the next snapshot's own changes, however large the disk. Safe to repeat. */
  async deleteSnapshot(id: string, options: CallOptions): Promise<void> {
    const { layers } = this.manifest;
    for (const layer of layers) if (layer.snapshot === id) layer.snapshot = undefined;
    await this.save();
    for (let index = layers.length - 2; index >= 0; index--) {
      const [lower, upper] = [layers[index], layers[index + 1]];
      if (!lower || lower.snapshot || !upper?.snapshot) continue;
      const seals = await Promise.all([lower, upper].map(({ number }) => this.sealOf(number)));
      const wasIntact = lower.seal === seals[0] && upper.seal === seals[1];
      await commitOverlay(this.pathOf(upper.number), options);
      await rename(this.pathOf(lower.number), this.pathOf(upper.number));
      await syncPath(this.folder);
      if (wasIntact) upper.seal = await this.sealOf(upper.number);
      layers.splice(index, 1);
      await this.save();
    }
  }

  private get topNumber(): number {
    return this.manifest.layers.at(-1)?.number ?? 1;
  }

  private async sealOf(number: number): Promise<string> {
    const { size, mtimeNs, ctimeNs } = await stat(this.pathOf(number), { bigint: true });
    return `${size} ${mtimeNs} ${ctimeNs}`;
  }

  private pathOf(number: number): string {
    return join(this.folder, fileName(number));
  }

  private save(): Promise<void> {
    return writeFileDurably(join(this.folder, manifestName), JSON.stringify(this.manifest));
  }
}
