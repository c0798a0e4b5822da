savi_program(savictl FILES * USES savi_doctor savi_features savi_sources savi_store CLI11::CLI11)
