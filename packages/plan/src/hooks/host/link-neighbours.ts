import { readdir, stat, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { systemErrorCode } from '@drover/core/toolkit';

/** Ansible reads the first of these that exists. */
const namesOfAll = ['all', 'all.yml', 'all.yaml', 'all.json'];

async function link(target: string, path: string): Promise<void> {
  await symlink(target, path).catch((error: unknown) => {
    if (systemErrorCode(error) !== 'EEXIST') throw error;
  });
}

/** Links whatever lies beside a playbook into the folder of its copy, except where that has a file of the same name. */
export async function linkNeighbours(home: string, copy: string): Promise<void> {
  const names = await readdir(home);
  // Ansible ignores settings that anybody could have put there, and must do so through a link too.
  const isPublic = ((await stat(home)).mode & 0o002) !== 0;
  for (const name of names)
    if (name !== 'ansible.cfg' || !isPublic) await link(join(home, name), join(copy, name));
  if (!names.includes('group_vars')) return;

  const [theirs, ours] = [join(home, 'group_vars'), join(copy, 'group_vars')];
  const groups = await readdir(theirs);
  for (const name of groups) await link(join(theirs, name), join(ours, name));
  // Our folder "all" would hide the user's variables, so they go into it.
  const all = namesOfAll.find((name) => groups.includes(name));
  if (all) await link(join(theirs, all), join(ours, 'all', all));
}
