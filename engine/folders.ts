// What the gRPC client needs to lay a backup out as a database's folder. It loads no native code.
export { contentsOf, LEVEL_FOLDER, MARKER, syncFolder, WATERMARK_FILE } from '../storage/folder.js';
