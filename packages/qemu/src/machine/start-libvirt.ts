import { DroverError } from '@drover/core';
import { virsh } from '../control/virsh.js';
import type { Hardware } from './hardware.js';

/** The names of the defined domains, or with `running` of those that run. */
export async function listDomains(uri: string, running = false): Promise<string[]> {
  return (await virsh(uri, 'list', '--name', ...(running ? [] : ['--all'])))
    .split('\n')
    .map((line) => line.trim());
}

export function domainTaken(name: string, uri: string): string {
  return `${uri} has another domain named ${name}, which is never replaced. Choose another name (--name).`;
}

/** libvirt refuses to leave UEFI variables behind unasked, and not every driver knows the flag. */
const undefine = (uri: string, { uuid, uefi }: Hardware): Promise<string> =>
  virsh(uri, 'undefine', ...(uefi ? ['--nvram'] : []), `--domain=${uuid}`);

/** Defines the domain and starts it. If it does not start, it is not left defined. */
export async function startWithLibvirt(uri: string, hardware: Hardware, xmlPath: string): Promise<void> {
  const { name, uuid, tag } = hardware;
  // Domains are addressed by UUID, since virsh reads a name made of digits as an id.
  const domain = `--domain=${uuid}`;
  const isDefined = (await listDomains(uri)).includes(name);
  if (isDefined && !(await virsh(uri, 'dumpxml', domain).catch(() => '')).includes(tag)) {
    throw new DroverError('ALREADY_EXISTS', domainTaken(name, uri));
  }
  if (!isDefined) await virsh(uri, 'define', `--file=${xmlPath}`);
  else if ((await listDomains(uri, true)).includes(name)) return;
  try {
    await virsh(uri, 'start', domain);
  } catch (error) {
    await virsh(uri, 'destroy', domain).catch(() => undefined);
    if (!isDefined) await undefine(uri, hardware).catch(() => undefined);
    throw error;
  }
}

/** The domain is no longer defined afterwards, as before its start. Another of its name is left alone. */
export async function stopWithLibvirt(uri: string, hardware: Hardware): Promise<void> {
  const { name, uuid, tag } = hardware;
  const domain = `--domain=${uuid}`;
  if (!(await listDomains(uri)).includes(name) || !(await virsh(uri, 'dumpxml', domain)).includes(tag))
    return;
  if ((await listDomains(uri, true)).includes(name)) await virsh(uri, 'destroy', domain);
  await undefine(uri, hardware);
}
