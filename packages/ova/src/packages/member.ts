import { type DiskReader, DroverError } from '@drover/core';

/** One entry of an archive. */
export interface Member {
  /** As the archive has it. */
  name: string;
  /** Absent for a link. */
  open?(): Promise<DiskReader>;
  /** A link's target, relative to the archive's root. */
  linkTo?: string;
  /** The archive's own CRC-32 of it, in hex. */
  crc32?: string;
}

/** A disk of 64 TiB in chunks of 2 GiB has a third as many. */
const maxMembers = 100_000;

export function checkMemberCount(archive: string, count: number): void {
  if (count <= maxMembers) return;
  throw new DroverError(
    'UNSUPPORTED',
    `${archive} has over ${maxMembers} members. Pack only the machine's files.`,
  );
}
