import { createHash } from 'node:crypto';
import type { Concern } from '@drover/core';
import { runProgram } from '@drover/core/toolkit';
import { z } from 'zod';
import { isAccessible, requireProgram } from '../host.js';

/** One image of a chain, as both QMP and qemu-img describe it. */
export interface ImageInfo {
  filename: string;
  format: string;
  'virtual-size': number;
  snapshots?: unknown[] | undefined;
  'format-specific'?:
    | { data: { compat?: string | undefined; bitmaps?: { name: string; flags: string[] }[] | undefined } }
    | undefined;
  'backing-filename'?: string | undefined;
}

export const imageSchema: z.ZodType<ImageInfo> = z.object({
  filename: z.string(),
  format: z.string(),
  'virtual-size': z.number(),
  snapshots: z.array(z.unknown()).optional(),
  'format-specific': z
    .object({
      data: z.object({
        compat: z.string().optional(),
        bitmaps: z.array(z.object({ name: z.string(), flags: z.array(z.string()) })).optional(),
      }),
    })
    .optional(),
  'backing-filename': z.string().optional(),
});

/** An image file, with the format that its machine gives it. */
export type ImageFile = { path: string; format: string };

/** Only qcow2 of version 3 keeps a bitmap while QEMU is not running. */
export const storesBitmaps = (image: ImageInfo): boolean =>
  image.format === 'qcow2' && image['format-specific']?.data.compat === '1.1';

/** Going back to an internal snapshot changes the disk and marks no bitmap, so such a disk is never tracked. */
export const isTrackable = (image: ImageInfo): boolean => !image.snapshots?.length;

export function untrackable(diskId: string, reason: string): Concern {
  const message = `Disk ${diskId} ${reason}, so its changes are not tracked. Each sync reads all its data, and sends what differs.`;
  return { severity: 'warning', code: 'no-change-tracking', message };
}

/** Names a bitmap, and the image that it was put on. Under another image, the same name promises nothing. */
export function tokenOf(bitmap: string, image: ImageInfo): string {
  const identity = JSON.stringify([image.filename, image['backing-filename'], image['virtual-size']]);
  return `${bitmap} ${createHash('sha256').update(identity).digest('hex').slice(0, 16)}`;
}

/** The bitmap behind a token, if it was put on this very image. */
export function bitmapOf(token: string | undefined, image: ImageInfo): string | undefined {
  const [bitmap = ''] = token?.split(' ') ?? [];
  return token === tokenOf(bitmap, image) ? bitmap : undefined;
}

const qemuImg = (): Promise<string> => requireProgram('qemu-img', 'look at the bitmaps in disk images');

/** Works on an image that is in use, too. */
export async function inspectImage({ path, format }: ImageFile): Promise<ImageInfo> {
  const command = [await qemuImg(), 'info', '--force-share', '--output=json', '-f', format, path];
  return imageSchema.parse(JSON.parse(await runProgram(command, { timeoutMs: 120_000 })));
}

/** Removes our bitmaps from the qcow2 images of a machine that is not running. */
export async function removeStoredBitmaps(paths: unknown, resourceId: string): Promise<void> {
  for (const path of z.array(z.string()).parse(paths ?? [])) {
    if (!(await isAccessible(path))) continue;
    const { bitmaps = [] } = (await inspectImage({ path, format: 'qcow2' }))['format-specific']?.data ?? {};
    for (const { name } of bitmaps.filter((bitmap) => bitmap.name.includes(resourceId)))
      await runProgram([await qemuImg(), 'bitmap', '--remove', '-f', 'qcow2', path, name], {
        timeoutMs: 120_000,
      });
  }
}
