-- What is known of each station from one process to the next. These tables are added to a store
-- that lacks them. They change nothing that was there, so the version stays 1.

-- Parts that may have a dangerous fault, each with the output that drives it. One without is filed
-- under the first device with outputs, at address -1.
CREATE TABLE IF NOT EXISTS suspects (
    endpoint TEXT NOT NULL,
    unit INTEGER NOT NULL,
    address INTEGER NOT NULL,
    rig_name TEXT NOT NULL,
    part TEXT NOT NULL,
    body TEXT NOT NULL
);

-- The latest readings, which can clear a contactor, once for each device with outputs.
-- They count only for these very files and links.
CREATE TABLE IF NOT EXISTS readings (
    endpoint TEXT NOT NULL,
    unit INTEGER NOT NULL,
    rig_name TEXT NOT NULL,
    links TEXT NOT NULL,
    rig INTEGER NOT NULL REFERENCES texts,
    config INTEGER NOT NULL REFERENCES texts,
    body TEXT NOT NULL
);
