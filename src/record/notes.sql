-- What it takes to report a campaign again. Added like the stations' tables, so the version stays 1.
CREATE TABLE IF NOT EXISTS campaign_notes (
    campaign INTEGER PRIMARY KEY,
    -- The script's, as it was typed.
    path TEXT NOT NULL,
    -- Absent until it has ended.
    ending TEXT
);
