import type { Files } from '../guest/guest.js';

/** A physical interface that some file configures. */
export interface ConfiguredInterface {
  name?: string | undefined;
  /** In lower case with colons. */
  mac?: string | undefined;
  addresses: string[];
}

/** One way of configuring a network. The functions get all the network files, and pick their own. */
export interface NetworkStack {
  name: string;
  patterns: string[];
  interfaces(files: Files): ConfiguredInterface[];
  /** Turns every static address into DHCP, in place, and keeps bonds, bridges and VLANs. */
  useDhcp(files: Files): void;
  /** Configures a NIC that nothing mentions, in place. */
  addDhcp(files: Files, nic: { name: string; mac: string }): void;
}

/** Bonds, bridges, VLANs, aliases and tunnels have no NIC of their own. */
export function isPhysicalName(name: string): boolean {
  return /^(eth\d+|en[ospx][0-9a-z]+|em\d+|p\d+p\d+)$/.test(name);
}

export function filesMatching(files: Files, pattern: RegExp): [path: string, text: string][] {
  return [...files].filter(([path]) => pattern.test(path));
}

export const withoutPrefix = (address: string): string => address.split('/')[0] ?? address;
