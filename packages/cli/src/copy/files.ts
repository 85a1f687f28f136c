import type { DiskReader, DiskWriter } from '@drover/core';

/** What is at a path. */
export interface Found {
  isFile: boolean;
  sizeBytes: number;
  /** The same for one file, under any name and by any route, while its host stays up. */
  place: string;
  /** Differs for another file that has taken the name, also after a reboot. */
  identity: string;
  /** Differs once a file has been written to, or once its host has written to a device. */
  version: string;
}

/** A real path, and what is there. */
export interface Entry {
  path: string;
  found: Found | undefined;
}

/** The files of this host or another. */
export interface Files {
  /** Tells hosts apart in state. Empty for this one. */
  readonly host: string;
  look(path: string): Promise<Entry>;
  /** Durably makes an image that reads as zero, and its folder. Nothing may be there. */
  create(path: string, sizeBytes: number): Promise<void>;
  /** Makes an empty file that anyone can lock, and its folder, if nothing is there and that is allowed. */
  touch(path: string): Promise<void>;
  /** Opens a file's bytes, whatever its format, for the sake of the locks that this takes. */
  lock(path: string, mode: 'read' | 'write'): Promise<{ close(): Promise<void> }>;
  resize(path: string, sizeBytes: number): Promise<void>;
  /** Durably moves a file over another, whose permissions it takes. */
  replace(from: string, to: string): Promise<void>;
  /** It also works once the command is cancelled. */
  remove(path: string): Promise<void>;
  openReader(path: string): Promise<DiskReader>;
  openWriter(path: string): Promise<DiskWriter>;
}
