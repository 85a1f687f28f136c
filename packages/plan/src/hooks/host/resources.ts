import type { Resource } from '@drover/core';
import { deleteFolder, folderKind } from './folder.js';
import { endTree, treeKind } from './process-tree.js';

/** Whether it is a kind of resource that hooks create on this host. */
export const isHostKind = (kind: string): boolean => kind === folderKind || kind === treeKind;

export const deleteHostResource = (resource: Resource): Promise<void> =>
  resource.kind === folderKind ? deleteFolder(resource) : endTree(resource);
