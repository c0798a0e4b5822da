savi_program(savictl FILES * USES savi_doctor savi_features savi_sources CLI11::CLI11)
